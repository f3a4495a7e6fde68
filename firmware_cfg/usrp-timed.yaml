version: 1
notes: |
  Two USRPs that share 10 MHz and PPS, on a link too weak for a preamble; beams on timed GPIO.
  Written for X310s behind 28 GHz converters. It has not met a real radio yet.

waveform:
  sync: timed             # both ends know each frame's time, and no preamble is sent
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 28.0e+9     # on the air, after the converter
  max_offset_ppm: 2       # of free-running converters; 0 if they share the reference, and then phase holds
  pilot_backoff_db: 0     # nothing is stronger than a pilot; a back-off only helps the reference sweep

frontend:
  device: driver=uhd,serial=FRONTEND_SERIAL   # `hil doctor` lists yours; addr=... works too
                          # an X410 or N320 also needs master_clock_rate=250e6 for 1 MS/s
  frequency_hz: 3.0e+9    # the converter's intermediate frequency
  antenna: TX/RX
  gain_db: 10
  max_gain_db: 15         # take it from the converter's largest input and your licence
  clock_source: external  # or gpsdo, for both keys at both ends
  time_source: external

ue:
  device: driver=uhd,serial=UE_SERIAL   # leave it out if one radio is both ends; it then needs no sources
  frequency_hz: 3.0e+9
  antenna: RX2
  gain_db: 20
  clock_source: external
  time_source: external

steering:
  method: gpio
  bank: FP0A              # on an X3x0 or N3xx, whichever slot sends; FP0 on a B2xx, GPIOA on an X410
  pins: [0, 1, 2, 3, 4, 5]   # least significant bit first
  latch_pin: 6            # remove it if the array follows the pins directly
  settle_s: 2.0e-6
  # offset_s: 21.0e-6     # the signal's lag behind the pins, as `hil doctor` measures it. Unset, it is
                          # the delay of the radio's filters at this rate: 20.4 samples on an X310
  # beam_map: [32, 33, ...]   # for each of our beams, its entry in the array's table

positions:
  source: fixed           # or waypoints, or gpsd
  position: [0, 0]

# Only --virtual reads this.
virtual:
  offset_ppm: 1.0         # the converters run free
  clocks: {oscillator: tcxo}
