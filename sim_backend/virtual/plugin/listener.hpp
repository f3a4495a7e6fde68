// What a receiver hears: the transmitted samples through the arrays and the channel, and noise.
#pragma once

#include <algorithm>
#include <cmath>
#include <deque>
#include <fstream>
#include <limits>

#include "bench.hpp"

namespace hil {

// SplitMix64: the n-th number of a stream needs none of those before it.
inline std::uint64_t randomWord(std::uint64_t seed, std::uint64_t n) {
    std::uint64_t z = seed + (n + 1) * 0x9E3779B97F4A7C15ULL;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL;
    return z ^ (z >> 31);
}

// The same layout as in air_channel.py. After it come the table's entry numbers, in order, then the UE's,
// then the taps as (paths, outputs, entries, channels, taps). With no entries there is no table, and one set of taps.
// An output is an entry of the UE's table or, if it has none, a receive channel. Next come
// the knots, between which the carrier's phase is interpolated: in cycles, `knotStep` samples apart from `knotStart`.
// Last comes each path's Doppler shift, in cycles a sample since the first that was sent. A still channel has
// 0 `shifts`, and its taps are those of one path.
struct ChannelHeader {
    std::uint64_t seed;
    std::int64_t delay, entries, channels, taps, knots, knotStep, knotStart, ueEntries, outputs, shifts;
    double noise, dc, offset;  // noise RMS, DC offset, and carrier offset in cycles a sample
};

class Listener {
  public:
    static constexpr Tick kNever = std::numeric_limits<Tick>::max();

    Listener(const Bench &bench, const std::string &name, double rate)
        : path(bench.path(name)), rate(rate), origin(SoapySDR::timeNsToTicks(bench.now(), rate)) {
        std::ifstream in(path + ".channel", std::ios::binary);
        in.read(reinterpret_cast<char *>(&header), sizeof header);
        if (!in) throw std::runtime_error("no channel at " + path);
        entries.resize(header.entries);
        ueEntries.resize(header.ueEntries);
        pathSize = header.outputs * std::max<Tick>(header.entries, 1) * header.channels * header.taps;
        taps.resize(std::max<Tick>(header.shifts, 1) * pathSize);
        in.read(reinterpret_cast<char *>(entries.data()), entries.size() * sizeof entries[0]);
        in.read(reinterpret_cast<char *>(ueEntries.data()), ueEntries.size() * sizeof ueEntries[0]);
        in.read(reinterpret_cast<char *>(taps.data()), taps.size() * sizeof taps[0]);
        knots.resize(header.knots);
        in.read(reinterpret_cast<char *>(knots.data()), knots.size() * sizeof knots[0]);
        shifts.resize(header.shifts);
        in.read(reinterpret_cast<char *>(shifts.data()), shifts.size() * sizeof shifts[0]);
        firstKnot = tickOf(header.knotStart);
        unlink(path.c_str());
        file = open(path.c_str(), O_RDONLY | O_CREAT | O_CLOEXEC, 0600);
        if (!in || file < 0) throw std::runtime_error("cannot listen at " + path);
        moves.push_back({-kNever, -kNever, placeIn(entries, bench.state->entry)});
        ueMoves.push_back({-kNever, -kNever, placeIn(ueEntries, bench.state->ueEntry)});
    }
    Listener(const Listener &) = delete;
    ~Listener() {
        unlink(path.c_str());
        close(file);
    }

    const std::string path;
    const double rate;
    Tick origin;  // from which the noise and the carrier's offset count
    Tick firstSignal = kNever;

    // A stream that starts at a time then has the samples of one that starts "now". A scheduled capture, which
    // has knots, is cut from its stream by time, and keeps its origin.
    void startAt(Tick first) {
        if (knots.empty()) origin = first;
    }

    // Call after reading the clock: all that was sent before then is in the file.
    void fetch() {
        for (Record record; pread(file, &record, sizeof record, offset) == sizeof record;) {
            Piece piece{tickOf(record.time), record.count, record.channels, {}};
            piece.samples.resize(std::max<std::int64_t>(record.channels, 0) * record.count);
            const ssize_t size = piece.samples.size() * sizeof(Sample);
            if (size && pread(file, piece.samples.data(), size, offset + sizeof record) != size) return;
            offset += sizeof record + size;
            if (record.channels == 0) {
                moves.push_back({piece.start, tickOf(record.settled), placeIn(entries, record.count)});
            } else if (record.channels == Record::kUeMoves) {
                if (!ueEntries.empty()) ueMoves.push_back({piece.start, tickOf(record.settled), placeIn(ueEntries, record.count)});
            } else {
                firstSignal = std::min(firstSignal, piece.start + header.delay);
                pieces.push_back(std::move(piece));
            }
        }
    }

    void render(Tick first, std::size_t count, std::size_t channel, Sample *out) {
        std::fill_n(out, count, Sample());
        const Tick sent = first - header.delay, oldest = sent - header.taps + 1;
        while (!pieces.empty() && pieces.front().start + pieces.front().count <= oldest) pieces.pop_front();
        for (auto *each : {&moves, &ueMoves})
            while (each->size() > 1 && (*each)[1].start <= oldest) each->pop_front();
        for (const Piece &piece : pieces) {
            if (piece.start >= sent + Tick(count)) break;
            for (Tick ray = 0; ray < std::max<Tick>(header.shifts, 1); ray++) add(piece, ray, sent, count, channel, out);
        }
        for (std::size_t n = 0; n < count; n++) {
            const Tick index = first + Tick(n) - origin;
            if (out[n] != Sample()) {
                const double turns = header.offset * index + phaseAt(first + Tick(n));
                out[n] *= turn(turns - std::floor(turns));
            }
            const Sample sum = out[n] + noise(index + (Tick(channel) << 40)) + float(header.dc);
            out[n] = {std::clamp(sum.real(), -1.f, 1.f), std::clamp(sum.imag(), -1.f, 1.f)};
        }
    }

  private:
    struct Piece {
        Tick start, count, channels;
        std::vector<Sample> samples;
    };
    struct Move {
        Tick start, settled;
        Tick place;  // in the table, or -1 for an entry that holds no beam
    };

    static Sample turn(float share) { return std::polar(1.f, share * float(2 * M_PI)); }
    Tick tickOf(Time time) const { return SoapySDR::timeNsToTicks(time, rate); }

    double phaseAt(Tick tick) const {
        if (knots.size() < 2) return 0;
        const double place = double(tick - firstKnot) / header.knotStep;
        const auto before = std::size_t(std::clamp(place, 0.0, double(knots.size() - 2)));
        return knots[before] + (knots[before + 1] - knots[before]) * (place - before);
    }

    static Tick placeIn(const std::vector<std::int64_t> &table, std::int64_t entry) {
        if (table.empty()) return 0;
        const auto found = std::lower_bound(table.begin(), table.end(), entry);
        return found == table.end() || *found != entry ? -1 : found - table.begin();
    }

    // Where an array points at this tick, searching on from `move`. It is silent, -1, while it settles.
    static Tick placeAt(const std::deque<Move> &known, std::size_t &move, Tick tick) {
        while (move + 1 < known.size() && known[move + 1].start <= tick) move++;
        return tick < known[move].settled ? -1 : known[move].place;
    }

    void add(const Piece &piece, Tick ray, Tick sent, Tick count, Tick heard, Sample *out) const {
        std::size_t move = 0, ueMove = 0;
        const Tick stop = std::min(piece.start + piece.count, sent + count);
        for (Tick tick = std::max(piece.start, sent - header.taps + 1); tick < stop; tick++) {
            const Tick place = placeAt(moves, move, tick), uePlace = placeAt(ueMoves, ueMove, tick);
            if (place < 0 || uePlace < 0 || uePlace + heard >= header.outputs) continue;
            const Tick link = (uePlace + heard) * std::max<Tick>(header.entries, 1) + place;
            const Tick at = tick - sent, last = std::min<Tick>(header.taps, count - at);
            const double turns = shifts.empty() ? 0 : shifts[ray] * (tick + header.delay - firstSignal);
            const Sample doppler = turns ? turn(turns - std::floor(turns)) : Sample(1);
            for (Tick channel = 0; channel < std::min<Tick>(piece.channels, header.channels); channel++) {
                Sample x = piece.samples[channel * piece.count + tick - piece.start];
                if (turns) x *= doppler;
                const Sample *filter = &taps[ray * pathSize + (link * header.channels + channel) * header.taps];
                for (Tick tap = std::max<Tick>(0, -at); tap < last; tap++) out[at + tap] += x * filter[tap];
            }
        }
    }

    Sample noise(Tick index) const {
        const std::uint64_t word = randomWord(header.seed, index);
        const float share = (float(word >> 32) + 0.5f) / 4294967296.f;
        return float(header.noise) * std::sqrt(-std::log(share)) * turn(float(word & 0xFFFFFF) / 16777216.f);
    }

    ChannelHeader header{};
    std::vector<std::int64_t> entries, ueEntries;
    std::vector<Sample> taps;
    std::vector<double> knots, shifts;
    Tick firstKnot = 0, pathSize = 0;
    int file = -1;
    off_t offset = 0;
    std::deque<Piece> pieces;
    std::deque<Move> moves, ueMoves;
};

}  // namespace hil
