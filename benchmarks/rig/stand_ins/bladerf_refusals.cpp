// What SoapyBladeRF links to and the stand-in does not model. The expansion port is a bladeRF 1's alone.
#define REFUSE(name) \
    extern "C" int bladerf_##name() { return -8; }  // BLADERF_ERR_UNSUPPORTED

REFUSE(device_reset) REFUSE(erase_stored_fpga) REFUSE(expansion_attach) REFUSE(expansion_get_attached)
REFUSE(expansion_gpio_dir_masked_write) REFUSE(expansion_gpio_dir_read) REFUSE(expansion_gpio_dir_write)
REFUSE(expansion_gpio_masked_write) REFUSE(expansion_gpio_read) REFUSE(expansion_gpio_write)
REFUSE(flash_firmware) REFUSE(flash_fpga) REFUSE(get_correction) REFUSE(get_gain_stage)
REFUSE(get_gain_stage_range) REFUSE(get_gain_stages) REFUSE(get_loopback) REFUSE(get_loopback_modes)
REFUSE(get_rfic_register) REFUSE(get_rfic_rssi) REFUSE(get_rfic_temperature) REFUSE(is_loopback_mode_supported)
REFUSE(jump_to_bootloader) REFUSE(lms_read) REFUSE(lms_write) REFUSE(load_fpga) REFUSE(set_correction)
REFUSE(set_gain_stage) REFUSE(set_loopback) REFUSE(set_lpf_mode) REFUSE(set_rfic_register) REFUSE(set_sampling)
REFUSE(xb200_get_path) REFUSE(xb200_set_filterbank) REFUSE(xb200_set_path)
