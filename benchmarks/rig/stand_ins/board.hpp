// What every stand-in has: its line in the rig's list of radios, an oscillator, and an antenna on the air.
#pragma once

#include <fstream>
#include <map>
#include <sstream>

#include "air.hpp"

namespace rig {

// The fields of `RigRadio` in bench.py.
struct Spec : std::map<std::string, std::string> {
    double number(const std::string &key) const { return std::stod(at(key)); }
};

inline std::vector<Spec> radiosOf(const std::string &driver) {
    std::vector<Spec> found;
    std::ifstream file(rigFile("radios"));
    for (std::string line; std::getline(file, line);) {
        Spec spec;
        std::istringstream words(line);
        for (std::string word; words >> word;) spec[word.substr(0, word.find('='))] = word.substr(word.find('=') + 1);
        if (spec.at("driver") == driver) found.push_back(spec);
    }
    return found;
}

// Counts its own nanoseconds, which are "local" time, a little fast or slow.
class Oscillator {
  public:
    Oscillator(double epoch, double error) : anchorLocal(epoch), fraction(error) {}

    double error() const { return fraction; }
    double local(double time) const { return anchorLocal + (time - anchor) * (1 + fraction); }
    double trueTime(double local) const { return anchor + (local - anchorLocal) / (1 + fraction); }
    double period(double rateHz) const { return kSecond / rateHz / (1 + fraction); }
    void pull(double time, double error) { anchorLocal = local(time), anchor = time, fraction = error; }

  private:
    double anchor = 0, anchorLocal, fraction;
};

class Board {
  public:
    explicit Board(const Spec &spec)
        : spec(spec),
          oscillator(spec.number("epoch_s") * kSecond, spec.number("error_ppm") * 1e-6),
          roundTrip(spec.number("round_trip_s") * kSecond),
          converterHz(spec.number("converter_hz")),
          claim(open(rigFile(spec.at("serial") + ".lock").c_str(), O_RDONLY | O_CREAT | O_CLOEXEC, 0600)) {
        if (flock(claim, LOCK_EX | LOCK_NB)) {
            close(claim);
            throw std::runtime_error("the device is in use");
        }
    }
    ~Board() { close(claim); }

    // When something that the host sends now reaches the radio.
    double arrival() const { return air.now() + roundTrip / 2; }

    // These two take the local time of the first sample. Hold the air's lock to send.
    void send(double local, double rateHz, double tunedHz, const Sample *samples, Count count) {
        air.send(oscillator.trueTime(local), oscillator.period(rateHz), carrier(tunedHz) + converterHz, samples, count);
    }
    void hear(double local, double rateHz, double tunedHz, Sample *out, Count count) {
        air.hear(oscillator.trueTime(local), oscillator.period(rateHz), carrier(tunedHz), out, count);
    }

    const Spec spec;
    Air air;
    Oscillator oscillator;
    const double roundTrip;

  private:
    // The converters follow the radio's oscillator, so its error counts at the carrier on the air.
    double carrier(double tunedHz) const { return tunedHz + oscillator.error() * air.shared->carrierHz; }

    const double converterHz;
    const int claim;
};

}  // namespace rig
