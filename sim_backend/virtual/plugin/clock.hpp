// A radio's own time, against the bench's. No two radios agree on it.
#pragma once

#include <SoapySDR/Constants.h>

#include <cmath>

#include "bench.hpp"

namespace hil {

class Clock {
  public:
    Clock(const Bench &bench, Time epoch) : bench(bench), base(epoch) {}

    // Readings and the stamps of received samples.
    Time toRadio(Time benchTime) const { return base + scaled(benchTime - since, speeds[SOAPY_SDR_RX]); }
    Time now() const { return toRadio(bench.now()); }

    // When something that is asked for at `radioTime` takes place.
    Time toBench(Time radioTime, int direction = SOAPY_SDR_RX) const {
        return since + scaled(radioTime - base, 1 / speeds[direction]);
    }

    // A driver that counts in samples divides by the rate that it believes in. Each speed is the true rate
    // over that one. The counters start again, and the driver carries the time over.
    void restart(double txSpeed, double rxSpeed) {
        base = now(), since = bench.now();
        speeds[SOAPY_SDR_TX] = txSpeed, speeds[SOAPY_SDR_RX] = rxSpeed;
    }

  private:
    static Time scaled(Time span, double factor) { return factor == 1 ? span : std::llround(span * factor); }

    const Bench &bench;
    Time base, since = 0;
    double speeds[2] = {1, 1};
};

}  // namespace hil
