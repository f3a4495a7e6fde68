// A receive stream: packets with or without timestamps, and losses as each driver shows or hides them.
#pragma once

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <chrono>
#include <optional>
#include <thread>
#include <utility>

#include "drivers.hpp"
#include "listener.hpp"

namespace hil {

class Receive {
  public:
    Receive(const Bench &bench, const Driver &driver, double rate, const std::string &name, std::size_t channels)
        : bench(bench), driver(driver), rate(rate), name(name), channels(channels) {}

    bool started = false;
    bool deaf = false;     // for a stream that nobody will read, whose samples would pile up
    bool detuned = false;  // it then receives noise alone

    // `start` is on the bench's clock.
    void activate(std::optional<Time> start) {
        listener.reset();
        started = true;
        if (deaf || (driver.timeNeedsReceiver && access(bench.path(name + ".channel").c_str(), F_OK) != 0)) return;
        listener.emplace(bench, name, rate);
        const Tick now = listener->origin, kept = Tick(driver.idleRxBuffers * driver.mtu);
        if (!runsOn) {
            position = now;
        } else if (lostFrom == Listener::kNever && position + kept < now) {
            lostFrom = position + kept;
        }
        lostUntil = now;
        late = false;
        if (start) {
            const Tick wanted = SoapySDR::timeNsToTicks(*start, rate);
            late = wanted < position || (lostFrom <= wanted && wanted < lostUntil);
            if (!late) listener->startAt(position = wanted);
            if (position >= lostUntil) lostFrom = Listener::kNever;
            if (late && !driver.idleRxBuffers) listener.reset();  // the command is dropped
        }
        stalled = false;
        saturatedUntil = 0;
    }

    void deactivate() {
        stale = listener && driver.leavesStalePacket;
        listener.reset();
    }

    int read(Sample *const *rows, std::size_t wanted, int &flags, Time &time, long timeoutUs) {
        flags = driver.hardwareTime ? SOAPY_SDR_HAS_TIME : 0;
        time = SoapySDR::ticksToTimeNs(position, rate);
        if (stale) {
            stale = false;
            for (std::size_t c = 0; c < channels; c++) *rows[c] = 1;
            return 1;
        }
        if (std::exchange(late, false)) return driver.lateReceive;
        if (!listener) return SOAPY_SDR_TIMEOUT;
        runsOn = driver.idleRxBuffers > 0;  // from the first read
        if (position >= lostFrom) {
            position = std::max(position, lostUntil), lostFrom = Listener::kNever;
            return SOAPY_SDR_OVERFLOW;
        }
        Tick count = std::min<Tick>({await(timeoutUs), Tick(wanted), Tick(driver.mtu)});
        if (lostFrom != Listener::kNever) count = std::min(count, lostFrom - position);
        if (count <= 0) return SOAPY_SDR_TIMEOUT;
        if (!detuned) listener->fetch();

        // A fault strikes a little way into the frame, whenever the host happens to read that far.
        if (bench.state->rxFault[0] && listener->firstSignal != Listener::kNever) {
            const Tick ahead = listener->firstSignal + kFaultDepth - position;
            if (ahead <= 0) return strike();
            count = std::min(count, ahead);
        }
        if (++reads % 3 == 0) count = (count + 1) / 2;  // any read may be short
        for (std::size_t c = 0; c < channels; c++) listener->render(position, count, c, rows[c]);
        std::fill_n(rows[0], std::clamp<Tick>(saturatedUntil - position, 0, count), Sample(1, -1));
        position += count;
        return int(count);
    }

    int status() {
        if (driver.overflow != Overflow::Status) return SOAPY_SDR_NOT_SUPPORTED;
        return std::exchange(overflowed, false) ? SOAPY_SDR_OVERFLOW : SOAPY_SDR_TIMEOUT;
    }

  private:
    static constexpr Tick kFaultDepth = 500;

    // The only wait in real time: for another thread or process to move the clock.
    Tick await(long timeoutUs) const {
        using namespace std::chrono;
        const auto deadline = steady_clock::now() + microseconds(timeoutUs);
        for (;;) {
            const Tick ready = stalled ? 0 : SoapySDR::timeNsToTicks(bench.now(), rate) - position;
            if (ready > 0 || steady_clock::now() >= deadline) return ready;
            std::this_thread::sleep_for(microseconds(100));
        }
    }

    int strike() {
        char *fault = bench.state->rxFault;
        const bool overflow = Bench::take(fault, "overflow");
        if (overflow || Bench::take(fault, "gap")) {
            position += std::max<Tick>(driver.mtu, rate / 100);
            overflowed = overflow;
            return overflow && driver.overflow == Overflow::ReadError ? SOAPY_SDR_OVERFLOW : 0;
        }
        if (Bench::take(fault, "corruption")) return SOAPY_SDR_CORRUPTION;
        stalled = Bench::take(fault, "stall");
        if (Bench::take(fault, "clipping")) saturatedUntil = position + 200;
        fault[0] = 0;
        return 0;
    }

    const Bench &bench;
    const Driver &driver;
    const double rate;
    const std::string name;
    const std::size_t channels;
    std::optional<Listener> listener;
    Tick position = 0, saturatedUntil = 0;
    Tick lostFrom = Listener::kNever, lostUntil = 0;  // what a stream that ran on unread has dropped
    bool runsOn = false, late = false, stale = false, stalled = false, overflowed = false;
    unsigned reads = 0;
};

}  // namespace hil
