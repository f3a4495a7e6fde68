// How each imitated radio and its driver behave. Taken from the vendors' sources, not from hil's own table.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

namespace hil {

enum class LateBurst { Unseen, Status, WriteError };
enum class Overflow { Unseen, ReadError, Status };
enum class CommandTime { Ignored, Works, Throws };

struct Driver {
    std::string key = "hilvirtual", hardware = "unknown";
    std::size_t channels = 1, mtu = 4096;
    bool hardwareTime = false, timeNeedsRxRate = false, fullDuplex = true;
    CommandTime commandTime = CommandTime::Ignored;
    std::vector<std::string> banks;
    unsigned pins = 0xFFFFFF;
    bool pinsStartAutomatic = false;  // until BANK:CTRL is cleared

    std::size_t queueDepth = 80;    // timed writes whose calls return at once
    std::size_t fifoDepth = 0;      // if the FPGA holds fewer; the excess blocks the link, and the samples on it
    bool sendsThenBlocks = false;   // one more write reaches the radio before its call blocks
    int writesForDirection = 1;     // places in the queue that a change of CTRL or DDR takes
    int writesForStreaming = 0;     // places that a command to the receive stream takes
    std::optional<int> halfBands;   // interpolators of the up-converter, where its delay is imitated

    bool oneSampleClock = false;    // setting either direction's rate sets both
    double storedRate = 0;          // initial rate of a driver that converts ticks to time by its own copy of the rate
    std::size_t idleRxBuffers = 0;  // buffers that a deactivated receive stream goes on filling
    bool timedReceive = false;
    bool alignsChannels = false;     // reception on several channels must be given a start time
    bool timeNeedsReceiver = false;  // hardware time stands still until a receive stream has been started
    bool timesEachPacket = false;    // each packet has its own time, and only a late one is dropped
    long long samplesInFlight = 0;   // zeros that go out before an untimed burst
    int lateReceive = -6;

    LateBurst lateBurst = LateBurst::Unseen;
    Overflow overflow = Overflow::Unseen;
    bool hasStatus = false, acknowledges = false, falseFirstStatus = false, underflowsWhenIdle = false;
    bool acknowledgesEachChannel = false;
    bool buffersWrites = false, endOfBurstFlushes = true, leavesStalePacket = false;
    int writeError = -2;

    double lowestHz = 1e6, highestHz = 6e9, lowestRate = 1e5, highestRate = 20e6;
    std::vector<double> masterClocks;  // if there are any, rates are whole fractions of one. The first is the default
    bool anyMasterClock = false;       // the one that suits the rate is taken, as if the device string had chosen it
    bool pairsSources = false;         // a clock or time source that does not go with the other changes the other
    bool losesTuning = false;          // at a change of source or bandwidth, while the getters keep the old values
    double lowestTxGain = 0, highestTxGain = 60, highestRxGain = 60, gainStep = 1;
    bool gettersEcho = false, lockSensors = false;
    std::vector<std::string> txAntennas{"TX"}, rxAntennas{"RX"}, clockSources, timeSources;
};

// `usrp` is one of unknown model: it has every model's banks and rates, and the widest ranges.
inline Driver usrp(const std::string &model) {
    Driver d;
    d.key = "uhd", d.hardware = "USRP", d.channels = 8, d.mtu = 1996;
    d.hardwareTime = d.timedReceive = d.pinsStartAutomatic = d.hasStatus = d.acknowledges = true;
    d.leavesStalePacket = d.lockSensors = d.alignsChannels = d.acknowledgesEachChannel = true;
    d.commandTime = CommandTime::Works, d.lateReceive = -2;
    d.banks = {"FP0", "FP0A", "FP0B", "GPIOA", "GPIOB"};
    d.lateBurst = LateBurst::Status, d.overflow = Overflow::ReadError;
    d.highestHz = 8e9, d.highestRate = 250e6, d.masterClocks = {200e6, 250e6, 245.76e6, 184.32e6, 153.6e6};
    d.highestTxGain = 89.75, d.highestRxGain = 76, d.gainStep = 0.25;
    d.txAntennas = {"TX/RX"}, d.rxAntennas = {"TX/RX", "RX1", "RX2"};
    d.clockSources = d.timeSources = {"internal", "external", "gpsdo"};
    d.anyMasterClock = model == "usrp";
    if (model == "usrp") return d;

    d.highestHz = 6e9, d.rxAntennas = {"TX/RX", "RX2"};
    if (model == "b2xx") {
        d.key = "b200", d.hardware = "B210", d.channels = 2, d.mtu = 2040;
        d.banks = {"FP0"}, d.pins = 0xFF;
        d.queueDepth = 2, d.sendsThenBlocks = true, d.writesForDirection = 2, d.writesForStreaming = 3;
        d.lowestHz = 50e6, d.highestRate = 61.44e6, d.masterClocks = {};  // its clock follows the rate
        d.halfBands = 2;
        return d;
    }
    d.banks = {"FP0A", "FP0B"}, d.pins = 0xFFF, d.gainStep = 0.5;
    // The FIFO has 512 words and a timed write takes 6, of which UHD before 4.10 counts 5.
    d.queueDepth = 512 / 5, d.fifoDepth = 512 / 6, d.halfBands = 3;
    d.pairsSources = model != "x3x0";
    if (model == "x3x0") {  // with UBX daughterboards
        d.key = "x300", d.hardware = "X310", d.channels = 2;
        d.lowestHz = 10e6, d.highestRate = 200e6, d.masterClocks = {200e6, 184.32e6};
        d.highestTxGain = 31.5, d.highestRxGain = 31.5;
    } else if (model == "n320") {
        d.key = "n3xx", d.hardware = "n320", d.channels = 2;
        d.masterClocks = {245.76e6, 200e6, 250e6};
        d.highestTxGain = d.highestRxGain = 60, d.gainStep = 1;
    } else if (model == "x4x0") {  // an X410, whose pins have been routed
        d.key = "x4xx", d.hardware = "x410", d.channels = 4;
        d.banks = {"GPIOA", "GPIOB"}, d.pins = 0xFFFFFF;
        d.highestHz = 8e9, d.masterClocks = {245.76e6, 250e6};
        d.highestTxGain = d.highestRxGain = 60, d.gainStep = 1;
        d.txAntennas = {"TX/RX0"}, d.rxAntennas = {"TX/RX0", "RX1"};
    } else {
        d.key = "n3xx", d.hardware = "n310", d.channels = 4, d.losesTuning = true;
        d.highestRate = 153.6e6, d.masterClocks = {125e6, 122.88e6, 153.6e6};
        d.highestTxGain = 65, d.highestRxGain = 75;
    }
    return d;
}

inline Driver bladeRf(const std::string &model) {
    Driver d;
    d.key = "bladeRF", d.hardware = "bladerf2", d.channels = 2;
    d.hardwareTime = d.timedReceive = d.hasStatus = d.acknowledges = true;
    d.banks = {"CONFIG", "EXPANSION"};
    d.lateBurst = LateBurst::WriteError, d.overflow = Overflow::ReadError;
    d.lowestHz = 47e6, d.highestRate = 61.44e6, d.lowestTxGain = -24, d.highestTxGain = 66;
    d.storedRate = 4e6, d.idleRxBuffers = 32;
    if (model == "bladerf-2") {
        d.oneSampleClock = true, d.lowestRate = 520834, d.clockSources = {"internal", "ref_in"};
    } else {
        d.hardware = "bladerf1", d.channels = 1;
        d.lowestHz = 237.5e6, d.highestHz = 3.8e9, d.highestRate = 40e6, d.lowestTxGain = 17, d.highestTxGain = 73;
    }
    return d;
}

inline Driver limeSdr(const std::string &model) {
    Driver d;
    d.key = "FX3", d.hardware = "LimeSDR-USB", d.channels = 2, d.mtu = 1020;
    d.hardwareTime = d.timedReceive = d.timeNeedsRxRate = d.hasStatus = d.falseFirstStatus = true;
    d.timeNeedsReceiver = d.timesEachPacket = d.underflowsWhenIdle = true;
    d.commandTime = CommandTime::Throws;
    d.banks = {"MAIN"}, d.pins = 0xFF;
    d.lateBurst = LateBurst::Status, d.overflow = Overflow::Status;
    d.highestHz = 3.8e9, d.highestRate = 61.44e6, d.lowestTxGain = -12, d.highestTxGain = 64;
    d.txAntennas = {"BAND1", "BAND2"}, d.rxAntennas = {"LNAH", "LNAL", "LNAW"};
    if (model == "limesdr-mini") {
        d.key = "FT601", d.hardware = "LimeSDR-Mini", d.channels = 1;
        d.lowestHz = 10e6, d.highestHz = 3.5e9, d.highestRate = 30.72e6, d.rxAntennas = {"LNAH", "LNAW"};
    }
    return d;
}

// The names are those of models.py. A radio that is not known is imitated as the least helpful kind.
inline Driver imitate(const std::string &model) {
    for (const char *name : {"usrp", "b2xx", "x3x0", "n3xx", "n320", "x4x0"})
        if (model == name) return usrp(model);
    if (model == "bladerf-1" || model == "bladerf-2") return bladeRf(model);
    if (model == "limesdr" || model == "limesdr-mini") return limeSdr(model);
    Driver d;
    if (model == "pluto") {
        d.key = "PlutoSDR", d.hardware = "ADALM-PLUTO";
        d.buffersWrites = true, d.writeError = 3;
        d.lowestHz = 70e6, d.highestRate = 61.44e6, d.highestTxGain = 89, d.highestRxGain = 73;
        d.txAntennas = {"A"}, d.rxAntennas = {"A_BALANCED"};
    } else if (model == "hackrf") {
        d.key = "HackRF", d.hardware = "HackRF One", d.mtu = 131072, d.samplesInFlight = 4 * 131072 + 16384;
        d.hasStatus = d.underflowsWhenIdle = d.buffersWrites = d.gettersEcho = true;
        d.fullDuplex = d.endOfBurstFlushes = false;
        d.overflow = Overflow::ReadError;
        d.lowestRate = 1e6, d.highestTxGain = 61, d.highestRxGain = 116;
        d.txAntennas = d.rxAntennas = {"TX/RX"};
    }
    return d;
}

}  // namespace hil
