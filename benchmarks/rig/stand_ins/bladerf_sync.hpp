// libbladeRF's synchronous interface with timestamps, on one channel of a bladeRF 2.0.
//
// After host/libraries/libbladeRF/src/streaming/{sync,sync_worker}.c in Nuand/bladeRF.
#pragma once

#include <libbladeRF.h>

#include <deque>

#include "board.hpp"

namespace rig {

constexpr Count kMessage = 508;  // samples in a USB message of 2048 bytes, after its header
constexpr float kFullScale = 2048;

// One clock drives both directions, and their counters count its samples.
struct SampleClock {
    double rateHz = 30.72e6, zero = 0;  // `zero` is the local time of tick 0

    double local(Count tick) const { return zero + tick * kSecond / rateHz; }
    Count tick(double local) const { return Count((local - zero) * rateHz / kSecond); }
};

class SyncStream {
  public:
    SyncStream(Board &board, const SampleClock &clock, const double &tunedHz, Count buffers, Count size, Count transfers)
        : board(board), clock(clock), tunedHz(tunedHz), buffers(buffers), length(size / 512 * kMessage), transfers(transfers) {}

  protected:
    double timeOf(Count tick) const { return board.oscillator.trueTime(clock.local(tick)); }
    Count tickAt(double time) const { return clock.tick(board.oscillator.local(time)); }

    // A timeout of 0 means "for ever".
    bool await(double time, unsigned timeoutMs) const {
        const double limit = timeoutMs ? board.air.now() + timeoutMs * 1e6 : time;
        board.air.sleepUntil(std::min(time, limit));
        return time <= limit;
    }

    Board &board;
    const SampleClock &clock;
    const double &tunedHz;
    const Count buffers, length, transfers;
};

// It starts at the first read and runs on whether or not anyone reads. When full, it drops what is new.
class SyncRx : public SyncStream {
  public:
    using SyncStream::SyncStream;

    int read(std::int16_t *out, Count wanted, bladerf_metadata &metadata, unsigned timeoutMs) {
        if (filling < 0) filling = tickAt(board.arrival());
        const bool now = metadata.flags & BLADERF_META_FLAG_RX_NOW;
        Count got = 0, next = metadata.timestamp;
        metadata.status = metadata.actual_count = 0;
        while (got < wanted) {
            for (runWorker(); full.empty(); runWorker())
                if (!await(completion(), timeoutMs)) return BLADERF_ERR_TIMEOUT;
            const Count at = full.front() + used;
            if (got && at != next) {
                metadata.status |= BLADERF_META_STATUS_OVERRUN;
                break;
            }
            if (!got && now) metadata.timestamp = next = at;
            if (next < at) return BLADERF_ERR_TIME_PAST;
            const Count count = std::min(length - used, next > at ? next - at : wanted - got);
            if (next == at) {
                render(at, count, out + 2 * got);
                got += count, next += count;
            }
            if ((used += count) == length) runWorker(), full.pop_front(), used = 0;
        }
        metadata.actual_count = got;
        return 0;
    }

  private:
    double completion() const { return timeOf(filling + length) + board.roundTrip / 2; }

    // What the worker's callback would have done since the last call.
    void runWorker() {
        for (const double now = board.air.now(); completion() <= now; filling += length) {
            if (resubmissions) resubmissions--;
            else if (Count(full.size()) < buffers - transfers) full.push_back(filling);
            else resubmissions = transfers - 1;
        }
    }

    void render(Count first, Count count, std::int16_t *out) {
        std::vector<Sample> samples(count);
        board.hear(clock.local(first), clock.rateHz, tunedHz, samples.data(), count);
        const auto parts = reinterpret_cast<const float *>(samples.data());
        for (Count n = 0; n < 2 * count; n++) out[n] = std::int16_t(std::min(std::rint(parts[n] * kFullScale), kFullScale - 1));
    }

    std::deque<Count> full;  // the first tick of each buffer
    Count filling = -1, used = 0, resubmissions = 0;
};

// Only whole buffers go to the radio, which drops a message whose time has passed and tells nobody.
class SyncTx : public SyncStream {
  public:
    using SyncStream::SyncStream;

    int write(const std::int16_t *in, Count count, bladerf_metadata &metadata, unsigned timeoutMs) {
        const bool ends = metadata.flags & BLADERF_META_FLAG_TX_BURST_END;
        if (metadata.flags & BLADERF_META_FLAG_TX_BURST_START) {
            if (inBurst) return BLADERF_ERR_INVAL;
            untimed = metadata.flags & BLADERF_META_FLAG_TX_NOW;
            // "Past" is behind the end of the last burst: the library never looks at the radio's clock.
            if (!untimed && Count(metadata.timestamp) < cursor) return BLADERF_ERR_TIME_PAST;
            if (!untimed) cursor = metadata.timestamp;
            inBurst = true;
        } else if (metadata.flags & BLADERF_META_FLAG_TX_UPDATE_TIMESTAMP) {
            return BLADERF_ERR_UNSUPPORTED;  // not modelled
        }
        if (ends && !inBurst) return BLADERF_ERR_INVAL;
        metadata.status = 0;
        for (Count n = 0; n < count; n++) {
            if (held.empty() && Count(leaving.size()) == buffers) {
                if (!await(leaving.front(), timeoutMs)) return BLADERF_ERR_TIMEOUT;
                leaving.pop_front();
            }
            held.emplace_back(twelveBits(in[2 * n]), twelveBits(in[2 * n + 1]));
            if (Count(held.size()) == length) submit();
        }
        if (ends && !held.empty()) submit();
        inBurst = inBurst && !ends;
        return 0;
    }

  private:
    static float twelveBits(std::int16_t value) { return (((value + 2048) & 4095) - 2048) / kFullScale; }

    // The rest of the buffer is zeros, which take their time on the air like any other sample.
    void submit() {
        held.resize(length);
        const std::lock_guard<Air> turn(board.air);
        const Count arrival = tickAt(board.arrival()) + 1;
        if (untimed) cursor = std::max(cursor, arrival);
        for (Count at = 0; at < length; at += kMessage)
            if (cursor + at >= arrival) board.send(clock.local(cursor + at), clock.rateHz, tunedHz, &held[at], kMessage);
        cursor += length;
        leaving.push_back(timeOf(cursor));
        held.clear();
    }

    std::vector<Sample> held;
    std::deque<double> leaving;
    Count cursor = 0;
    bool inBurst = false, untimed = false;
};

}  // namespace rig
