// The virtual phased array. It knows its own wiring, and learns of a beam only through it.
#pragma once

#include "bench.hpp"

namespace hil {

// From the radio's register to the array's inputs. The radio cannot see its faults: an output reads back the register.
class Cable {
  public:
    Cable(const SoapySDR::Kwargs &args, const std::string &end)
        : dead(number(args, end + "dead_pins")),
          stuckHigh(number(args, end + "high_pins")),
          shorts(numbers<unsigned>(args, end + "shorted_pins")),
          highWins(number(args, end + "short_is_high")) {}

    unsigned carry(unsigned levels) const {
        // Once for each short, since a level spreads along a chain of them.
        for (std::size_t pass = 0; pass < shorts.size(); pass++)
            for (const unsigned both : shorts)
                if ((levels & both) && (levels & both) != both) levels = highWins ? levels | both : levels & ~both;
        return (levels | stuckHigh) & ~dead;
    }

  private:
    const unsigned dead, stuckHigh;
    const std::vector<unsigned> shorts;  // each a mask of two pins
    const bool highWins;
};

class Array {
  public:
    // The arguments of the UE's array begin with `ue_`.
    Array(const Bench &bench, const SoapySDR::Kwargs &args, const std::string &end = "")
        : bank(args.count(end + "bank") ? args.at(end + "bank") : ""),
          bench(bench),
          atUe(!end.empty()),
          pointing(atUe ? bench.state->ueEntry : bench.state->entry),
          pins(numbers<int>(args, end + "pins")),
          latch(number(args, end + "latch_pin", -1)),
          reset(number(args, end + "reset_pin", -1)),
          step(number(args, end + "step_pin", -1)),
          resetEntry(number(args, end + "reset_entry")),
          settle(number(args, end + "settle_ns")),
          samplesLag(number(args, end + "offset_ns")),
          takesCommands(number(args, end + "takes_commands")),
          cable(args, end),
          levels(cable.carry(0)) {}

    void drive(unsigned driven, Time time) {
        const unsigned next = cable.carry(driven);
        const unsigned rising = next & ~levels;
        levels = next;
        if (isSet(rising, reset)) {
            move(resetEntry, time);
        } else if (isSet(rising, step)) {
            move(pointing + 1, time);
        } else if (!pins.empty() && (latch < 0 || isSet(rising, latch))) {
            std::int64_t entry = 0;
            for (std::size_t bit = 0; bit < pins.size(); bit++) entry |= std::int64_t(isSet(levels, pins[bit])) << bit;
            if (entry != pointing) move(entry, time);
        }
    }

    void command(std::int64_t entry) {
        if (takesCommands) move(entry, bench.now());
    }

    const std::string bank;
    Time filterDelay = 0;  // of the radio's up-converter: the samples' lag, unless the wiring states another

  private:
    static bool isSet(unsigned word, int pin) { return pin >= 0 && (word >> pin & 1); }

    void move(std::int64_t entry, Time time) {
        pointing = entry;
        const Time lag = samplesLag ? samplesLag : filterDelay;
        bench.emit({time - lag, time - lag + settle, entry, atUe ? Record::kUeMoves : 0});
    }

    const Bench &bench;
    const bool atUe;
    std::atomic<std::int64_t> &pointing;
    const std::vector<int> pins;
    const int latch, reset, step;
    const std::int64_t resetEntry;
    const Time settle, samplesLag;
    const bool takesCommands;
    const Cable cable;
    unsigned levels;
};

}  // namespace hil
