// What the processes of one virtual bench share: a clock, the faults to inject, and the air.
//
// Time moves only when the transmitter or the host waits, never by itself and never by a read. A run is
// therefore the same however busy the machine is.
#pragma once

#include <SoapySDR/Time.hpp>
#include <SoapySDR/Types.hpp>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#include <atomic>
#include <complex>
#include <cstdint>
#include <cstring>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

namespace hil {

using Sample = std::complex<float>;
using Time = long long;  // in nanoseconds
using Tick = long long;  // in samples

constexpr Time kMicrosecond = 1000, kMillisecond = 1000 * kMicrosecond;

inline double number(const SoapySDR::Kwargs &args, const std::string &key, double otherwise = 0) {
    const auto found = args.find(key);
    return found == args.end() ? otherwise : std::stod(found->second);
}

template <typename Number>
std::vector<Number> numbers(const SoapySDR::Kwargs &args, const std::string &key) {
    std::istringstream text(args.count(key) ? args.at(key) : "");
    std::vector<Number> values;
    for (Number value; text >> value;) values.push_back(value);
    return values;
}

// The same layout as in state.py.
struct State {
    std::atomic<std::int64_t> now, entry, keyed, gainAboveLowest;
    char txFault[32], rxFault[32];
    std::atomic<std::int64_t> ueEntry;
};

// A header in the air's file. `count` samples follow for each of `channels`. With 0 channels it says instead that
// the array leaves its beam at `time`, and is steady on entry `count` at `settled`.
struct Record {
    static constexpr std::int64_t kUeMoves = -1;  // for `channels`: the same of the UE's array
    std::int64_t time, settled, count, channels;
};

class Bench {
  public:
    explicit Bench(const std::string &folder) : folder(folder) {
        const int file = open(path("state").c_str(), O_RDWR | O_CLOEXEC);
        void *memory = mmap(nullptr, sizeof(State), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        if (file >= 0) close(file);
        if (memory == MAP_FAILED) throw std::runtime_error("no virtual bench in " + folder);
        state = static_cast<State *>(memory);
    }
    Bench(const Bench &) = delete;
    ~Bench() { munmap(state, sizeof(State)); }

    std::string path(const std::string &name) const { return folder + "/" + name; }
    Time now() const { return state->now; }
    void waitUntil(Time time) const {
        for (std::int64_t seen = state->now; seen < time && !state->now.compare_exchange_weak(seen, time);) {}
    }

    static bool pending(const char *slot, const char *fault) { return std::strcmp(slot, fault) == 0; }
    static bool take(char *slot, const char *fault) {
        if (!pending(slot, fault)) return false;
        slot[0] = 0;
        return true;
    }

    // Each receiver that is listening has a file of its own. What nobody listens to is lost, as on the air.
    void emit(const Record &record, const std::vector<Sample> &samples = {}) const {
        for (const char *listener : {"air", "loopback"}) {
            const int file = open(path(listener).c_str(), O_WRONLY | O_APPEND | O_CLOEXEC);
            if (file < 0) continue;
            const iovec parts[] = {{const_cast<Record *>(&record), sizeof record},
                                   {const_cast<Sample *>(samples.data()), samples.size() * sizeof(Sample)}};
            const bool whole = writev(file, parts, 2) == ssize_t(parts[0].iov_len + parts[1].iov_len);
            close(file);
            if (!whole) throw std::runtime_error("no room for the virtual air in " + folder);
        }
    }

    const std::string folder;
    State *state;
};

}  // namespace hil
