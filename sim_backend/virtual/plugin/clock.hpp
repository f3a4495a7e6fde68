// Converts between a radio's hardware time and the bench's. Each radio has its own epoch.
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

    // SoapyBladeRF turns ticks into time by its stored copy of the rate, so time runs at true rate / stored rate.
    // A change of rate resets the tick counters, and the driver continues from the time that it last read.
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
