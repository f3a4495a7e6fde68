// The control link of an array that is not wired to a radio.
#include "air.hpp"

extern "C" void rig_steer(long long entry) {
    static rig::Air air;
    const std::lock_guard<rig::Air> turn(air);
    air.steer(air.now(), entry);
}
