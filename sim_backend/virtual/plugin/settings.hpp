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
        : driver(imitate(args.at("model"))), reference(number(args, "reference")) {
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
    }
    double getFrequency(const int d, const std::size_t c) const override { return at(d, c).frequency; }

    SoapySDR::RangeList getSampleRateRange(const int, const std::size_t) const override {
        return {{driver.lowestRate, driver.highestRate}};
    }
    void setSampleRate(const int d, const std::size_t c, const double wanted) override {
        const double rate = std::clamp(wanted, driver.lowestRate, driver.highestRate);
        at(d, c).rate = nearestRate(rate);
        if (!driver.oneSampleClock) return;
        for (auto &direction : channels)
            for (Channel &channel : direction) channel.rate = nearestRate(rate);
    }
    double getSampleRate(const int d, const std::size_t c) const override { return at(d, c).rate; }

    void setBandwidth(const int d, const std::size_t c, const double hz) override {
        at(d, c).bandwidth = std::clamp(hz, 200e3, driver.highestRate);
    }
    double getBandwidth(const int d, const std::size_t c) const override { return at(d, c).bandwidth; }

    Names listClockSources() const override { return driver.clockSources; }
    void setClockSource(const std::string &source) override { clockSource = source; }
    std::string getClockSource() const override { return clockSource; }

    Names listTimeSources() const override { return driver.timeSources; }
    void setTimeSource(const std::string &source) override {
        if (!std::count(driver.timeSources.begin(), driver.timeSources.end(), source))
            throw std::runtime_error("unknown time source " + source);
        timeSource = source;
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
        std::string antenna;
        SoapySDR::Kwargs settings;
    };

    Channel &at(int direction, std::size_t channel) { return channels[direction].at(channel); }
    const Channel &at(int direction, std::size_t channel) const { return channels[direction].at(channel); }

    const Driver driver;

  private:
    static std::string lookUp(const SoapySDR::Kwargs &from, const std::string &key) {
        return from.count(key) ? from.at(key) : "";
    }

    // A rate that any of the radio's master clocks can make passes, as if the device string had chosen it.
    double nearestRate(double rate) const {
        if (driver.masterClocks.empty()) return std::floor(rate);
        double master = driver.masterClocks.front();
        for (const double clock : driver.masterClocks)
            if (std::abs(std::remainder(clock, rate)) < 1e-3) master = clock;
        return master / std::round(master / rate);
    }

    const bool reference;
    std::vector<Channel> channels[2];
    std::string clockSource = "internal", timeSource = "internal";
    SoapySDR::Kwargs settings;
};

}  // namespace hil
