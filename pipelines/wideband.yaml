version: 1
notes: |
  OFDM pilots on 16 subcarriers across 500 MHz; the UE averages their power.
  The SNR is that of one subcarrier, so a pilot carries 16 times the energy of a narrowband one.
  The last variant has prior-aware plan for all 16; the others keep the paper's plan for one.
scenario:
  kind: street
prior:
  model: street.model
compress: true
waveform:
  subcarriers: 16
  bandwidth_hz: 500e6
snr_db: -20
trials: 5000
sweep:
  policies: [prior-aware, top-2, top-4, top-6]
  snr_db: [-26, -23, -20, -17, -14, -11, -8]
  variants:
    1 subcarrier: {waveform.subcarriers: 1}
    16 subcarriers: {}
    16, wideband bound: {policy_options.prior-aware.wideband: true}
