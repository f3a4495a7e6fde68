// The air that the processes of a rig share: what was sent, where the array pointed, and what a receiver hears.
//
// Times are true times: nanoseconds of the monotonic clock since the rig was made.
#pragma once

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <complex>
#include <cstdint>
#include <cstdlib>
#include <mutex>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

namespace rig {

using Sample = std::complex<float>;
using Count = std::int64_t;

constexpr double kSecond = 1e9;
constexpr Count kEntries = 256, kLog = 1 << 21, kPieces = 1 << 14, kSamples = 1 << 22;

struct Move {
    double time;
    Count entry;
};

// Samples in a row that are not zero.
struct Emission {
    double start, stop, lastMagnitude;
};

struct Piece {
    double start, period, carrierHz;
    Count first, count;
};

// Up to `emissions`, the same layout as in air.py. Each list is a ring.
struct Shared {
    Count originNs, seed;
    double carrierHz, noise, delayNs, settleNs;
    Count transmitterOn, moveCount, emissionCount, pieceCount, sampleCount;
    Sample gains[kEntries];
    Move moves[kLog];
    Emission emissions[kLog];
    Piece pieces[kPieces];
    Sample samples[kSamples];
};

inline std::string rigFile(const std::string &name) {
    const char *folder = std::getenv("HIL_RIG");
    if (!folder) throw std::runtime_error("HIL_RIG is not set");
    return std::string(folder) + "/" + name;
}

class Air {
  public:
    Air() : file(open(rigFile("air").c_str(), O_RDWR | O_CLOEXEC)) {
        void *memory = mmap(nullptr, sizeof(Shared), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        if (memory == MAP_FAILED || ftruncate(file, sizeof(Shared))) throw std::runtime_error("the rig has no air");
        shared = static_cast<Shared *>(memory);
    }
    Air(const Air &) = delete;
    ~Air() {
        munmap(shared, sizeof(Shared));
        close(file);
    }

    // Hold it from reading the clock until `send` or `steer` is done, or a receiver might pass that time unaware.
    void lock() {
        mutex.lock();
        while (flock(file, LOCK_EX) && errno == EINTR) {}
    }
    void unlock() {
        flock(file, LOCK_UN);
        mutex.unlock();
    }

    double now() const {
        timespec time;
        clock_gettime(CLOCK_MONOTONIC, &time);
        return double(time.tv_sec * 1000000000LL + time.tv_nsec - shared->originNs);
    }

    void sleepUntil(double time) const {
        if (time <= now()) return;
        const Count ns = Count(std::ceil(time)) + shared->originNs;
        const timespec until{ns / 1000000000LL, ns % 1000000000LL};
        while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, nullptr) == EINTR) {}
    }

    void steer(double time, Count entry) {
        if (shared->moveCount) {
            const Move &last = move(shared->moveCount - 1);
            if (last.entry == entry) return;
            time = std::max(time, last.time);
        }
        shared->moves[shared->moveCount % kLog] = {time, entry};
        shared->moveCount++;
    }

    // At its lowest gain a transmitter is taken to be silent.
    void send(double start, double period, double carrierHz, const Sample *samples, Count count) {
        if (!shared->transmitterOn) return;
        for (Count n = 0; n < count;) {
            while (n < count && samples[n] == Sample()) n++;
            const Count from = n;
            while (n < count && samples[n] != Sample()) n++;
            if (n == from) break;
            const double time = start + from * period;
            for (Count k = from; k < n; k++) shared->samples[(shared->sampleCount + k - from) % kSamples] = samples[k];
            shared->pieces[shared->pieceCount % kPieces] = {time, period, carrierHz, shared->sampleCount, n - from};
            shared->pieceCount++, shared->sampleCount += n - from;
            log({time, start + n * period, std::abs(samples[n - 1])}, period);
        }
    }

    // `count` samples, the first at `start`, of a receiver whose oscillator is at `carrierHz`.
    void hear(double start, double period, double carrierHz, Sample *out, Count count) {
        std::fill_n(out, count, Sample());
        Count pieces, moves;
        {
            const std::lock_guard<Air> turn(*this);
            pieces = shared->pieceCount, moves = shared->moveCount;
        }
        const double from = start - shared->delayNs;
        for (Count at = pieces - 1; at >= std::max<Count>(0, pieces - kPieces / 2); at--) {
            const Piece piece = shared->pieces[at % kPieces];
            if (piece.start + (piece.count + kReach) * piece.period < from) break;
            const double offsetHz = piece.carrierHz - carrierHz;
            if (std::abs(piece.period / period - 1) < 1e-3 && std::abs(offsetHz) * period < kSecond / 2)
                add(piece, moves, from, period, offsetHz, out, count);
        }
        const float noise = float(shared->noise);
        for (Count n = 0; n < count; n++) {
            const Sample sum = out[n] + noise * normal();
            out[n] = {std::clamp(sum.real(), -1.f, 1.f), std::clamp(sum.imag(), -1.f, 1.f)};
        }
    }

    Shared *shared;

  private:
    static constexpr Count kReach = 6;  // of the filter that resamples, to each side

    const Move &move(Count at) const { return shared->moves[at % kLog]; }

    void log(const Emission &next, double period) {
        Emission &last = shared->emissions[(shared->emissionCount + kLog - 1) % kLog];
        if (shared->emissionCount && std::abs(next.start - last.stop) < period / 2) {
            last.stop = next.stop, last.lastMagnitude = next.lastMagnitude;
        } else {
            shared->emissions[shared->emissionCount % kLog] = next;
            shared->emissionCount++;
        }
    }

    void add(const Piece &piece, Count moves, double from, double period, double offsetHz, Sample *out, Count count) const {
        const double place = (piece.start - from) / period;
        const Count whole = Count(std::floor(place));
        const Count first = std::max<Count>(0, -whole - kReach), stop = std::min(piece.count, count - whole + kReach);
        if (first >= stop) return;
        float taps[2 * kReach];
        for (Count tap = 0; tap < 2 * kReach; tap++) {
            const double x = M_PI * (tap - kReach + 1 - (place - whole));
            taps[tap] = float((std::abs(x) < 1e-9 ? 1 : std::sin(x) / x) * (0.5 + 0.5 * std::cos(x / kReach)));
        }
        const double begin = piece.start + first * piece.period;
        Count at = moves - 1;
        while (at >= 0 && move(at).time > begin) at--;
        auto turn = std::polar(1.0, 2 * M_PI * std::fmod(offsetHz * begin / kSecond, 1));
        const auto step = std::polar(1.0, 2 * M_PI * offsetHz * piece.period / kSecond);
        for (Count n = first; n < stop; n++, turn *= step) {
            const double time = piece.start + n * piece.period;
            while (at + 1 < moves && move(at + 1).time <= time) at++;
            if (at >= 0 && time < move(at).time + shared->settleNs) continue;  // the array is silent while it settles
            const Sample gain = shared->gains[at < 0 ? 0 : move(at).entry % kEntries];
            const Sample x = shared->samples[(piece.first + n) % kSamples] * gain * Sample(turn);
            const Count lowest = whole + n - kReach + 1;
            for (Count tap = std::max<Count>(0, -lowest); tap < std::min(2 * kReach, count - lowest); tap++)
                out[lowest + tap] += x * taps[tap];
        }
    }

    // Of power 1. Two draws from a table cost far less than a logarithm, and the rig shares its cores with hil.
    Sample normal() {
        if (table.empty()) {
            random.seed(shared->seed);
            std::normal_distribution<float> draw(0, std::sqrt(0.5f));
            while (table.size() < 1 << 16) table.push_back(draw(random)), table.push_back(-table.back());
        }
        const std::uint64_t word = random();
        return {table[word & 0xFFFF], table[word >> 48]};
    }

    const int file;
    std::mutex mutex;
    std::mt19937_64 random;
    std::vector<float> table;
};

}  // namespace rig
