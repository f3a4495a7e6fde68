// The LMS7002M as its registers show it: enough for LimeSuite to tune it, and to tell what it was tuned to.
//
// The addresses are those of LMS7002M_parameters.h in myriadrf/LimeSuite.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>

namespace rig {

class Lms7002 {
  public:
    static constexpr double kReferenceHz = 30.72e6;

    // From 0x100 up, each of the two channels has its own registers, and register 0x20 chooses between them.
    void write(unsigned address, std::uint16_t value) {
        const unsigned chosen = address < 0x100 ? 1 : banks[0][0x20];
        for (const int bank : {0, 1})
            if (chosen >> bank & 1) banks[bank].at(address) = value;
    }

    std::uint16_t read(unsigned address) const {
        const int bank = address >= 0x100 && (banks[0][0x20] & 3) == 2;
        if (address == 0x01) return banks[0][0] == kAskProgram ? kCalibrationProgram : 0;  // its processor is done
        if (address == 0x2F) return 0x3841;                                                // the chip's revision
        if (address == 0x8C) return comparators(field(0, 0x8B, 8, 1), banks[0][address]);
        if (address == 0x123 && field(bank, 0x11C, 1, 1)) return comparators(0, banks[bank][address]);  // switched off
        if (address == 0x123) return comparators(field(bank, 0x121, 10, 3), banks[bank][address]);
        return banks[bank].at(address);
    }

    double rateHz() const {
        const double generated = kReferenceHz * (multiplier(0, 0x87) + 1) / (2 * (field(0, 0x89, 10, 3) + 1));
        const double converter = field(0, 0x86, 11, 11) ? std::ldexp(generated, -int(field(0, 0x89, 12, 11))) : generated;
        const int halvings = field(0, 0x403, 14, 12);
        return std::ldexp(converter / 8, halvings == 7 ? 0 : -halvings);
    }

    // The transmitter's synthesiser is in the second bank. At one frequency, it serves the receiver too.
    double tunedHz(bool transmits) const {
        const int bank = transmits || !field(1, 0x11C, 6, 6);
        const double oscillator = kReferenceHz * (multiplier(bank, 0x11D) + 4) * (field(bank, 0x11C, 10, 10) + 1);
        return std::ldexp(oscillator, -1 - int(field(bank, 0x11F, 8, 6)));
    }

    bool gainAboveLowest() const { return field(0, 0x101, 5, 1) < 31; }

  private:
    static constexpr unsigned kAskProgram = 255, kCalibrationProgram = 5;

    unsigned field(int bank, unsigned address, int high, int low) const {
        return banks[bank][address] >> low & ((1u << (high - low + 1)) - 1);
    }

    double multiplier(int bank, unsigned address) const {
        return field(bank, address + 1, 13, 4) + (field(bank, address + 1, 3, 0) << 16 | banks[bank][address]) / 1048576.0;
    }

    // Too low, locked or too high. Every oscillator here locks around the middle of its capacitor bank.
    static std::uint16_t comparators(unsigned capacitors, std::uint16_t rest) {
        return (rest & 0xCFFF) | (capacitors < 110 ? 0 : capacitors <= 140 ? 2 : 3) << 12;
    }

    std::array<std::uint16_t, 0x800> banks[2] = {};
};

}  // namespace rig
