// The tuning half of the device. What a driver cannot do, it clamps or rounds without a word.
#pragma once

#include <SoapySDR/Device.hpp>

#include <algorithm>
#include <cmath>
#include <map>

#include "bench.hpp"
#include "drivers.hpp"

namespace hil {

class Settings : public SoapySDR::Device {
  public:
    using Names = std::vector<std::string>;

    explicit Settings(const SoapySDR::Kwargs &args)
        : driver(imitate(args.at("model"))), reference(number(args, "reference")), masterClocks(masterClocksOf(args)) {
        channels[SOAPY_SDR_TX].assign(std::max<std::size_t>(driver.channels, number(args, "channels")), {});
        channels[SOAPY_SDR_RX].assign(std::max<std::size_t>(driver.channels, number(args, "rx_channels")), {});
        for (auto &direction : channels)
            for (Channel &channel : direction) channel.rate = driver.storedRate;
    }

    std::string getDriverKey() const override { return driver.key; }
    std::string getHardwareKey() const override { return driver.hardware + " (virtual)"; }
    std::size_t getNumChannels(const int direction) const override { return channels[direction].size(); }
    bool getFullDuplex(const int, const std::size_t) const override { return driver.fullDuplex; }

    Names listAntennas(const int direction, const std::size_t) const override {
        return direction == SOAPY_SDR_TX ? driver.txAntennas : driver.rxAntennas;
    }
    void setAntenna(const int d, const std::size_t c, const std::string &name) override { at(d, c).antenna = name; }
    std::string getAntenna(const int d, const std::size_t c) const override { return at(d, c).antenna; }

    SoapySDR::Range getGainRange(const int direction, const std::size_t) const override {
        if (direction == SOAPY_SDR_TX) return {driver.lowestTxGain, driver.highestTxGain};
        return {0, driver.highestRxGain};
    }
    void setGain(const int d, const std::size_t c, const double gain) override {
        const SoapySDR::Range range = getGainRange(d, c);
        at(d, c).askedGain = gain;
        at(d, c).gain = std::clamp(std::round(gain / driver.gainStep) * driver.gainStep, range.minimum(), range.maximum());
    }
    double getGain(const int d, const std::size_t c) const override {
        return driver.gettersEcho ? at(d, c).askedGain : at(d, c).gain;
    }

    SoapySDR::RangeList getFrequencyRange(const int, const std::size_t) const override {
        return {{driver.lowestHz, driver.highestHz}};
    }
    void setFrequency(const int d, const std::size_t c, const double hz, const SoapySDR::Kwargs &) override {
        at(d, c).frequency = std::clamp(hz, driver.lowestHz, driver.highestHz);
        at(d, c).detuned = false;
    }
    double getFrequency(const int d, const std::size_t c) const override { return at(d, c).frequency; }

    SoapySDR::RangeList getSampleRateRange(const int, const std::size_t) const override {
        return {{driver.lowestRate, driver.highestRate}};
    }
    void setSampleRate(const int d, const std::size_t c, const double wanted) override {
        const double rate = std::clamp(wanted, driver.lowestRate, driver.highestRate);
        lastRate = at(d, c).rate = nearestRate(rate);
        if (!driver.oneSampleClock) return;
        for (auto &direction : channels)
            for (Channel &channel : direction) channel.rate = nearestRate(rate);
    }
    double getSampleRate(const int d, const std::size_t c) const override { return at(d, c).rate; }

    // A B2xx takes the highest power of two times the rate that it can.
    double getMasterClockRate() const override {
        if (!masterClocks.empty()) return masterClockFor(lastRate);
        return lastRate ? lastRate * std::exp2(std::floor(std::log2(driver.highestRate / lastRate))) : 0;
    }

    void setBandwidth(const int d, const std::size_t c, const double hz) override {
        if (hz != at(d, c).bandwidth) initialise();
        at(d, c).bandwidth = std::clamp(hz, 200e3, driver.highestRate);
    }
    double getBandwidth(const int d, const std::size_t c) const override { return at(d, c).bandwidth; }

    Names listClockSources() const override { return driver.clockSources; }
    void setClockSource(const std::string &source) override {
        setSources(source, goTogether(source, timeSource) ? timeSource : source);
    }
    std::string getClockSource() const override { return clockSource; }

    Names listTimeSources() const override { return driver.timeSources; }
    void setTimeSource(const std::string &source) override {
        if (!std::count(driver.timeSources.begin(), driver.timeSources.end(), source))
            throw std::runtime_error("unknown time source " + source);
        setSources(goTogether(clockSource, source) ? clockSource : source, source);
    }
    std::string getTimeSource() const override { return timeSource; }

    Names listSensors() const override { return driver.lockSensors ? Names{"ref_locked"} : Names{}; }
    std::string readSensor(const std::string &) const override {
        return clockSource == "gpsdo" || (clockSource != "internal" && reference) ? "true" : "false";
    }
    Names listSensors(const int, const std::size_t) const override {
        return driver.lockSensors ? Names{"lo_locked"} : Names{};
    }
    std::string readSensor(const int, const std::size_t, const std::string &) const override { return "true"; }

    void writeSetting(const std::string &key, const std::string &value) override { settings[key] = value; }
    std::string readSetting(const std::string &key) const override { return lookUp(settings, key); }
    void writeSetting(const int d, const std::size_t c, const std::string &key, const std::string &value) override {
        at(d, c).settings[key] = value;
    }
    std::string readSetting(const int d, const std::size_t c, const std::string &key) const override {
        return lookUp(at(d, c).settings, key);
    }

  protected:
    struct Channel {
        double gain = 0, askedGain = 0, frequency = 0, rate = 0, bandwidth = 0;
        bool detuned = false;  // back at its start-up frequency, whatever `frequency` says
        std::string antenna;
        SoapySDR::Kwargs settings;
    };

    Channel &at(int direction, std::size_t channel) { return channels[direction].at(channel); }
    const Channel &at(int direction, std::size_t channel) const { return channels[direction].at(channel); }

    // Group delay of the up-converter (duc.v, duc_chain.v). Half-band filters of 47 taps double the rate for as
    // long as the interpolation is even, and a CIC filter of order 4 does the rest.
    Time filterDelay(double rate) const {
        if (!driver.halfBands || !rate) return 0;
        const double master = getMasterClockRate();
        long long rest = std::llround(master / rate);
        double seconds = 0;
        for (int stage = 0; stage < *driver.halfBands && rest % 2 == 0; stage++) rest /= 2, rate *= 2, seconds += 23 / rate;
        return std::llround((seconds + 2 * (rest - 1) / master) * 1e9);
    }

    const Driver driver;

  private:
    static std::string lookUp(const SoapySDR::Kwargs &from, const std::string &key) {
        return from.count(key) ? from.at(key) : "";
    }

    std::vector<double> masterClocksOf(const SoapySDR::Kwargs &args) const {
        const std::vector<double> &all = driver.masterClocks;
        if (all.empty() || driver.anyMasterClock) return all;
        const double chosen = number(args, "master_clock_rate", all.front());
        if (!std::count(all.begin(), all.end(), chosen)) throw std::runtime_error("invalid master clock rate");
        return {chosen};
    }

    double masterClockFor(double rate) const {
        double master = masterClocks.front();
        for (const double clock : masterClocks)
            if (std::abs(std::remainder(clock, rate)) < 1e-3) master = clock;
        return master;
    }

    double nearestRate(double rate) const {
        if (masterClocks.empty()) return std::floor(rate);
        return masterClockFor(rate) / std::round(masterClockFor(rate) / rate);
    }

    // After n3xx.py and x4xx_clock_mgr.py of UHD's MPM.
    bool goTogether(const std::string &clock, const std::string &time) const {
        return !driver.pairsSources || clock == time || (clock == "external" && time == "internal");
    }

    void setSources(const std::string &clock, const std::string &time) {
        if (clock != clockSource || time != timeSource) initialise();
        clockSource = clock, timeSource = time;
    }

    void initialise() {
        for (auto &direction : channels)
            for (Channel &channel : direction) channel.detuned = driver.losesTuning;
    }

    const bool reference;
    const std::vector<double> masterClocks;
    double lastRate = 0;
    std::vector<Channel> channels[2];
    std::string clockSource = "internal", timeSource = "internal";
    SoapySDR::Kwargs settings;
};

}  // namespace hil
