// A USRP's FPGA as the host meets it: the command queue, the timekeeper and the front panel's pins.
//
// After host/lib/usrp in EttusResearch/uhd: b200/b200_radio_ctrl_core.cpp and cores/gpio_atr_3000.cpp.
#pragma once

#include <uhd/exception.hpp>

#include <atomic>
#include <deque>
#include <functional>
#include <optional>

#include "board.hpp"

namespace rig {

// The radio's time is its local time plus an offset, which the host sets now or at the next pulse.
class Timekeeper {
  public:
    explicit Timekeeper(const Board &board) : board(board) {}

    std::string source = "internal";

    double timeOf(double local) const { return local + (local >= changeAt ? after : before); }
    double localOf(double time) const { return time - (board.oscillator.local(board.air.now()) >= changeAt ? after : before); }
    double at(double trueTime) const { return timeOf(board.oscillator.local(trueTime)); }

    void set(double trueTime, double time) { change(trueTime, board.oscillator.local(trueTime), time); }

    void setAtNextPulse(double trueTime, double time) {
        if (const auto edge = pulse(trueTime, 1)) change(trueTime, *edge, time);
    }

    double atLastPulse(double trueTime) const {
        const auto edge = pulse(trueTime, 0);
        return edge ? timeOf(*edge) : 0;
    }

  private:
    void change(double trueTime, double local, double time) {
        if (board.oscillator.local(trueTime) >= changeAt) before = after;
        changeAt = local, after = time - local;
    }

    // The local time of the last edge, or of the one `ahead` of it. No radio checks that a pulse is connected.
    std::optional<double> pulse(double trueTime, int ahead) const {
        if (source == "internal") return (std::floor(board.oscillator.local(trueTime) / kSecond) + ahead) * kSecond;
        if (source == "none" || !board.spec.number("pps")) return {};
        const double delay = board.spec.number("pps_delay_s") * kSecond;
        return board.oscillator.local((std::floor((trueTime - delay) / kSecond) + ahead) * kSecond + delay);
    }

    const Board &board;
    double changeAt = 0, before = 0, after = 0;
};

// Commands run in order, a late one at once, and each is acknowledged only when it has run.
class CommandQueue {
  public:
    // A B2xx sends a command and then waits for room. An RFNoC radio waits for room first.
    CommandQueue(Board &board, const Timekeeper &time, bool sendsFirst)
        : board(board), time(time), depth(board.spec.number("queue_depth")), sendsFirst(sendsFirst) {}

    double commandTime = 0;  // 0 for "now"
    // UHD before 4.10 sends more timed writes than an RFNoC radio's FIFO holds. They block the link until then.
    std::atomic<double> linkFreeAt{0};

    // `effect` is given the true time at which the command runs.
    void poke(const std::function<void(double)> &effect = {}) {
        const std::lock_guard<std::mutex> turn(mutex);
        if (!sendsFirst) await(depth - 1);
        submit(effect);
        await(depth);
    }

    // Returns the true time at which the register was read.
    double peek() {
        const std::lock_guard<std::mutex> turn(mutex);
        submit({});
        await(0);
        return last;
    }

  private:
    static constexpr double kLongestWait = 10 * kSecond, kStep = 100;
    static constexpr std::size_t kFifoWrites = 512 / 6;  // words in the FIFO, over those of a timed write

    void submit(const std::function<void(double)> &effect) {
        const std::lock_guard<Air> turn(board.air);
        const double due = commandTime ? board.oscillator.trueTime(time.localOf(commandTime)) : 0;
        last = std::max({board.arrival(), due, last + kStep});
        acknowledgements.push_back(last + board.roundTrip / 2);
        if (acknowledgements.size() > kFifoWrites) linkFreeAt = acknowledgements[acknowledgements.size() - kFifoWrites - 1];
        if (effect) effect(last);
    }

    void await(std::size_t most) {
        for (; acknowledgements.size() > most; acknowledgements.pop_front()) {
            const double limit = board.air.now() + kLongestWait;
            board.air.sleepUntil(std::min(acknowledgements.front(), limit));
            if (acknowledgements.front() > limit) throw uhd::assertion_error("no acknowledgement of a command");
        }
    }

    Board &board;
    const Timekeeper &time;
    const std::size_t depth;
    const bool sendsFirst;
    std::mutex mutex;
    std::deque<double> acknowledgements;
    double last = 0;
};

// The array takes its entry from the lowest pins: at once, or at the rising edge of the pin above them.
class FrontPanel {
  public:
    // The connector follows the first radio. The second's registers work alike, and are wired to nothing.
    FrontPanel(Board &board, bool connected)
        : board(board), bits(connected ? board.spec.number("index_pins") : 0), latched(board.spec.number("latched")),
          dead(board.spec.number("dead_pins")), high(board.spec.number("high_pins")), shorted(board.spec.number("shorted_pins")) {}

    std::uint32_t automatic = ~0u, outputs = 0, out = 0;

    // Also what an output reads back: its own register, whatever is on the wire (fpga/usrp3/lib/control/gpio_atr.v).
    std::uint32_t levels() const { return out & outputs & ~automatic & 0xFFF; }

    void drive(double time) {
        const std::uint32_t now = atArray(), rising = now & ~driven;
        driven = now;
        if (bits && (!latched || rising >> bits & 1)) board.air.steer(time, now & ((1u << bits) - 1));
    }

  private:
    std::uint32_t atArray() const {
        const std::uint32_t joined = (levels() & shorted) == shorted ? levels() : levels() & ~shorted;
        return (joined | high) & ~dead;
    }

    Board &board;
    const unsigned bits;
    const bool latched;
    const std::uint32_t dead, high, shorted;
    std::uint32_t driven = 0;
};

}  // namespace rig
