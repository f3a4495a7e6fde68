// A USRP's two streamers of complex floats. It sends on one channel, and its receive channels hear the same air.
//
// After host/lib/usrp/cores/{tx,rx}_vita_core_3000.cpp and host/lib/transport in EttusResearch/uhd.
#pragma once

#include <uhd/stream.hpp>

#include "usrp_core.hpp"

// libuhd 4.8 has each streamer take RFNoC actions, which SoapyUHD never posts. 4.3 has no such methods, so
// ours cannot be marked `override`.
namespace uhd::rfnoc {
struct action_info;
}

namespace rig {

struct Path {
    double rateHz = 1e6, tunedHz = 1e9;
    double delay = 0;  // of the up-converter's filters
};

struct UsrpCore {
    UsrpCore(const Spec &spec, bool usb, Count receiveFrames)
        : board(spec), time(board), queue(board, time, usb), panel(board, true), secondPanel(board, false), usb(usb), packet(usb ? 2040 : 1996),
          buffered(usb ? 16 * packet : 64 * packet), receiveFrames(receiveFrames) {}

    Board board;
    Timekeeper time;
    CommandQueue queue;
    FrontPanel panel, secondPanel;
    const bool usb;
    Path tx, rx;
    const Count packet, buffered;  // in samples
    const Count receiveFrames;     // packets that the host can hold, of whatever length
};

inline double nanoseconds(const uhd::time_spec_t &time) { return double(time.to_ticks(kSecond)); }
inline uhd::time_spec_t timeSpec(double ns) { return uhd::time_spec_t::from_ticks(std::llround(ns), kSecond); }

class TxStreamer : public uhd::tx_streamer {
  public:
    explicit TxStreamer(std::shared_ptr<UsrpCore> core) : core(core), board(core->board) {}

    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return core->packet; }
    void post_output_action(const std::shared_ptr<uhd::rfnoc::action_info> &, const size_t) {}

    size_t send(const buffs_type &buffers, const size_t offered, const uhd::tx_metadata_t &metadata,
                const double timeout) override {
        const auto samples = static_cast<const Sample *>(buffers[0]);
        const double period = kSecond / core->tx.rateHz;
        Count done = 0;
        do {
            const Count count = std::min<Count>(core->packet, offered - done);
            if (!awaitRoom(count, timeout)) break;
            std::optional<double> due;
            if (metadata.has_time_spec) due = core->time.localOf(nanoseconds(metadata.time_spec)) + done * period;
            take(samples + done, count, due, metadata.end_of_burst && done + count == Count(offered));
            done += count;
        } while (done < Count(offered));
        return done;
    }

    bool recv_async_msg(uhd::async_metadata_t &metadata, double timeout) override {
        const double limit = board.air.now() + timeout * kSecond;
        const bool comes = !reports.empty() && reports.front().first <= limit;
        board.air.sleepUntil(comes ? reports.front().first : limit);
        if (!comes) return false;
        metadata = reports.front().second;
        reports.pop_front();
        return true;
    }

  private:
    using Event = uhd::async_metadata_t;

    bool awaitRoom(Count count, double timeout) {
        const double limit = board.air.now() + timeout * kSecond;
        for (; waiting + count > core->buffered; waiting -= packets.front().second, packets.pop_front()) {
            board.air.sleepUntil(std::min(packets.front().first, limit));
            if (packets.front().first > limit) return false;
        }
        return true;
    }

    // UHD's default policy is "next_packet": only the late packet is dropped, and the rest go out as they come.
    void take(const Sample *samples, Count count, std::optional<double> due, bool ends) {
        const std::lock_guard<Air> turn(board.air);
        const double arrival = board.oscillator.local(std::max<double>(board.arrival(), core->queue.linkFreeAt));
        if (radiating && arrival > cursor) {
            report(cursor, Event::EVENT_CODE_UNDERFLOW);
            radiating = false;
        }
        if (!radiating) {
            cursor = std::max(cursor, arrival);
            if (due && *due < cursor) return report(cursor, Event::EVENT_CODE_TIME_ERROR);
            cursor = due.value_or(cursor);
        }
        board.send(cursor + core->tx.delay, core->tx.rateHz, core->tx.tunedHz, samples, count);
        cursor += count * kSecond / core->tx.rateHz;
        packets.emplace_back(board.oscillator.trueTime(cursor), count);
        waiting += count;
        radiating = !ends;
        if (ends) report(cursor, Event::EVENT_CODE_BURST_ACK);
    }

    void report(double local, Event::event_code_t code) {
        Event event{};
        event.event_code = code, event.has_time_spec = true, event.time_spec = timeSpec(core->time.timeOf(local));
        reports.emplace_back(board.oscillator.trueTime(local) + board.roundTrip / 2, event);
    }

    const std::shared_ptr<UsrpCore> core;
    Board &board;
    std::deque<std::pair<double, Count>> packets;  // when each has left the radio, and its length
    std::deque<std::pair<double, Event>> reports;
    Count waiting = 0;
    double cursor = 0;  // local
    bool radiating = false;
};

class RxStreamer : public uhd::rx_streamer {
  public:
    // On an RFNoC radio the link's frame size sets the packets, and `spp` only what the host is told to read.
    RxStreamer(std::shared_ptr<UsrpCore> core, const uhd::stream_args_t &args)
        : core(core),
          board(core->board),
          channels(std::max<size_t>(args.channels.size(), 1)),
          packet(std::min(core->packet, core->usb ? args.args.cast<Count>("spp", core->packet)
                                                  : (args.args.cast<Count>("recv_frame_size", 8000) - 16) / 4)),
          longestRead(std::min(packet, args.args.cast<Count>("spp", packet))) {}

    size_t get_num_channels() const override { return channels; }
    size_t get_max_num_samps() const override { return longestRead; }
    void post_input_action(const std::shared_ptr<uhd::rfnoc::action_info> &, const size_t) {}

    // Three writes on the radio's command queue. What was sampled before a stop is still delivered.
    void issue_stream_cmd(const uhd::stream_cmd_t &command) override {
        const bool stops = command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS;
        if (channels > 1 && command.stream_now && !stops)  // as in host/lib/rfnoc/rfnoc_rx_streamer.cpp
            throw uhd::runtime_error("several channels that start \"now\" would not be aligned in time");
        core->queue.poke(), core->queue.poke();
        core->queue.poke([&](double time) {
            const std::lock_guard<std::mutex> turn(mutex);
            const double now = board.oscillator.local(time);
            if (stops) {
                for (Run &run : runs) run.count = std::clamp<Count>(Count((now - run.start) / period()), run.done, run.count);
                return;
            }
            const double start = command.stream_now ? now : core->time.localOf(nanoseconds(command.time_spec));
            const bool endless = command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_START_CONTINUOUS;
            runs.push_back({start, endless ? kEndless : Count(command.num_samps), start < now});
        });
    }

    size_t recv(const buffs_type &buffers, const size_t wanted, uhd::rx_metadata_t &metadata, const double timeout,
                const bool onePacket) override {
        metadata.reset();
        Count got = 0;
        double limit = board.air.now() + timeout * kSecond;
        while (got < Count(wanted)) {
            std::unique_lock<std::mutex> turn(mutex);
            while (!runs.empty() && runs.front().done == runs.front().count) runs.pop_front();
            const double now = board.air.now();
            double ready = now + kPoll;
            if (!runs.empty()) {
                Run &run = runs.front();
                if (const auto fault = faultOf(run, now)) {
                    if (got == 0) metadata.error_code = *fault, recover(run, now);
                    return got;
                }
                const Count end = std::min((run.done / packet + 1) * packet, run.count);
                ready = board.oscillator.trueTime(run.start + end * period()) + board.roundTrip / 2 + kFilterDelay;
                if (ready <= now) {
                    const Count count = std::min<Count>(end - run.done, wanted - got);
                    const double local = run.start + run.done * period();
                    if (got == 0) metadata.has_time_spec = true, metadata.time_spec = timeSpec(core->time.timeOf(local));
                    run.done += count;
                    metadata.more_fragments = run.done < end, metadata.end_of_burst = run.done == run.count;
                    turn.unlock();
                    for (size_t channel = 0; channel < channels; channel++)
                        board.hear(local, core->rx.rateHz, core->rx.tunedHz, static_cast<Sample *>(buffers[channel]) + got, count);
                    got += count, limit = now + timeout * kSecond;
                    if (onePacket || metadata.end_of_burst) break;
                    continue;
                }
            }
            turn.unlock();
            if (now >= limit) {
                if (got == 0) metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_TIMEOUT;
                break;
            }
            board.air.sleepUntil(std::min(ready, limit));
        }
        return got;
    }

  private:
    static constexpr Count kEndless = Count(1) << 60;
    static constexpr double kPoll = 1e6, kFilterDelay = 1e4;

    struct Run {
        double start;  // local
        Count count;
        bool late;
        Count done = 0, lostFrom = kEndless;
    };

    double period() const { return kSecond / core->rx.rateHz; }

    // A host that falls behind gets what was buffered, and then the overflow.
    std::optional<uhd::rx_metadata_t::error_code_t> faultOf(Run &run, double now) const {
        if (run.late) return uhd::rx_metadata_t::ERROR_CODE_LATE_COMMAND;
        const Count sampled = std::min(Count((board.oscillator.local(now) - run.start) / period()), run.count);
        const Count room = core->receiveFrames * (core->usb ? packet : core->packet);  // or a socket's bytes
        if (run.lostFrom == kEndless && sampled - run.done > room) run.lostFrom = (run.done + room) / packet * packet;
        if (run.done >= run.lostFrom) return uhd::rx_metadata_t::ERROR_CODE_OVERFLOW;
        return {};
    }

    // UHD starts a continuous stream again by itself.
    void recover(Run &run, double now) const {
        if (run.count == kEndless && !run.late) run = {board.oscillator.local(now + board.roundTrip), kEndless, false};
        else run.count = run.done;
    }

    const std::shared_ptr<UsrpCore> core;
    Board &board;
    const size_t channels;
    const Count packet, longestRead;
    std::mutex mutex;
    std::deque<Run> runs;
};

}  // namespace rig
