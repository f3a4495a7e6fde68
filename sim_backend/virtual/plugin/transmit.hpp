// A transmit stream: packets, a buffer that fills, bursts that can be late or run dry, and their reports.
#pragma once

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <algorithm>
#include <deque>

#include "bench.hpp"
#include "drivers.hpp"

namespace hil {

class Transmit {
  public:
    Transmit(const Bench &bench, const Driver &driver, double rate, std::size_t channels)
        : gains(channels), bench(bench), driver(driver), rate(rate), held(channels) {
        if (driver.falseFirstStatus) statuses.push_back({0, SOAPY_SDR_TIME_ERROR});
    }

    std::vector<Sample> gains;

    void setActive(bool wanted) {
        bench.state->keyed = active = wanted;
        inBurst = false;
        for (auto &row : held) row.clear();
    }

    int write(const Sample *const *rows, std::size_t offered, int flags, Time time, Time timeout) {
        char *fault = bench.state->txFault;
        if (!active) return SOAPY_SDR_STREAM_ERROR;
        if (offered == 0) return SOAPY_SDR_TIMEOUT;
        if (Bench::take(fault, "write-error")) return driver.writeError;
        if (!inBurst && Bench::take(fault, "write-timeout")) return waitInVain(timeout);
        if (inBurst && radiating && Bench::take(fault, "underflow")) bench.waitUntil(timeOf(cursor) + 10 * kMillisecond);

        std::size_t count = std::min(offered, driver.mtu - held[0].size());
        if (++writes % 3 == 0 && count > 16) count /= 2;  // any write may be short
        const bool ends = (flags & SOAPY_SDR_END_BURST) && count == offered;
        if (inBurst && driver.timesEachPacket) place(flags, time);
        if (!inBurst && !begin(flags, time)) return SOAPY_SDR_TIME_ERROR;

        const Tick room = cursor + Tick(count) - capacity();
        if (room > start && !dropping) {
            if (timeOf(room) > bench.now() + timeout) return waitInVain(timeout);
            bench.waitUntil(timeOf(room));
        }
        for (std::size_t c = 0; c < held.size(); c++) held[c].insert(held[c].end(), rows[c], rows[c] + count);
        if (!driver.buffersWrites || held[0].size() == driver.mtu || (ends && driver.endOfBurstFlushes)) flush();
        if (ends) end();
        return int(count);
    }

    int status(int &flags, Time timeout) {
        if (!driver.hasStatus) return SOAPY_SDR_NOT_SUPPORTED;
        if (statuses.empty() || statuses.front().time > bench.now() + timeout) return waitInVain(timeout);
        const Status next = statuses.front();
        statuses.pop_front();
        bench.waitUntil(next.time);
        flags = next.code == 0 ? SOAPY_SDR_END_BURST : 0;
        return next.code;
    }

  private:
    static constexpr Time kLatency = 2 * kMillisecond;  // of an untimed burst

    struct Status {
        Time time;
        int code;
    };

    Tick capacity() const { return std::max<Tick>(4 * driver.mtu, 16384); }
    Tick tickOf(Time time) const { return SoapySDR::timeNsToTicks(time, rate); }
    Time timeOf(Tick tick) const { return SoapySDR::ticksToTimeNs(tick, rate); }

    int waitInVain(Time timeout) const {
        bench.waitUntil(bench.now() + timeout);
        return SOAPY_SDR_TIMEOUT;
    }

    bool begin(int flags, Time time) {
        const bool timed = driver.hardwareTime && (flags & SOAPY_SDR_HAS_TIME);
        const Tick wanted = timed ? tickOf(time) : std::max(cursor, tickOf(bench.now() + kLatency) + driver.samplesInFlight);
        dropping = timed && (time < bench.now() || wanted < cursor || Bench::take(bench.state->txFault, "late-burst"));
        if (dropping && driver.lateBurst == LateBurst::WriteError) return false;
        if (dropping) statuses.push_back({bench.now(), SOAPY_SDR_TIME_ERROR});
        if (driver.underflowsWhenIdle) statuses.push_back({bench.now(), SOAPY_SDR_UNDERFLOW});
        if (!dropping) start = cursor = wanted;
        inBurst = true;
        radiating = false;
        return true;
    }

    void place(int flags, Time time) {
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        dropping = timed && (time < bench.now() || tickOf(time) < cursor);
        if (dropping) statuses.push_back({bench.now(), SOAPY_SDR_TIME_ERROR});
        else if (timed) cursor = tickOf(time);
    }

    void flush() {
        const std::size_t count = held[0].size();
        if (!dropping) {
            if (cursor < tickOf(bench.now())) {
                if (radiating) statuses.push_back({bench.now(), SOAPY_SDR_UNDERFLOW});
                cursor = tickOf(bench.now() + kLatency);
            }
            emit();
            cursor += driver.buffersWrites ? driver.mtu : count;
            radiating = true;
        }
        for (auto &row : held) row.clear();
    }

    void emit() const {
        std::size_t count = 0;  // trailing zeros need not cross the air
        for (const auto &row : held) {
            const auto last = std::find_if(row.rbegin(), row.rend(), [](Sample x) { return x != Sample(); });
            count = std::max<std::size_t>(count, row.rend() - last);
        }
        if (count == 0) return;
        std::vector<Sample> samples;
        samples.reserve(count * held.size());
        for (std::size_t c = 0; c < held.size(); c++)
            for (std::size_t n = 0; n < count; n++) samples.push_back(held[c][n] * gains[c]);
        bench.emit({timeOf(cursor), 0, std::int64_t(count), std::int64_t(held.size())}, samples);
    }

    void end() {
        inBurst = false;
        if (!driver.acknowledges || dropping) return;
        const std::size_t channels = driver.acknowledgesEachChannel ? held.size() : 1;
        statuses.insert(statuses.end(), channels - Bench::take(bench.state->txFault, "lost-ack"), {timeOf(cursor), 0});
    }

    const Bench &bench;
    const Driver &driver;
    const double rate;
    std::vector<std::vector<Sample>> held;
    std::deque<Status> statuses;
    bool active = false, inBurst = false, dropping = false, radiating = false;
    Tick start = 0, cursor = 0;
    unsigned writes = 0;
};

}  // namespace hil
