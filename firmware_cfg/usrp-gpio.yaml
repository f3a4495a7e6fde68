version: 1
notes: |
  Two USRPs; the beam's number goes out on timed GPIO, within one continuous frame.
  Written for an X310 behind 28 GHz converters. It has not met a real radio yet.

# The array's size comes from the pipeline or its model. State it here once it is fixed:
# array: {elements: 16, oversampling: 4}

waveform:
  sync: preamble          # one frame, with the beam changing in each guard
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 28.0e+9     # on the air, after the converter
  max_offset_ppm: 2       # `hil doctor` measures it; 0 if radios and converters share a reference
  pilot_backoff_db: 20    # sets the pilots' SNR; `hil doctor` says what it comes to

frontend:
  device: driver=uhd,serial=FRONTEND_SERIAL   # `hil doctor` lists yours; addr=... works too
                          # an X410 or N320 also needs master_clock_rate=250e6 for 1 MS/s
  frequency_hz: 3.0e+9    # the converter's intermediate frequency
  antenna: TX/RX
  gain_db: 10
  max_gain_db: 15         # take it from the converter's largest input and your licence
  # clock_source: external

ue:
  device: driver=uhd,serial=UE_SERIAL
  frequency_hz: 3.0e+9
  antenna: RX2
  gain_db: 20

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

# Only --virtual reads this. The wiring is what the array is really connected to, so a mistake
# under `steering` shows up as lost gain. Remove `wiring` to take `steering` on trust.
virtual:
  # frontend_model: x3x0  # or b2xx, n3xx, n320, x4x0; unset, a USRP with every bank and no filter delay
  offset_ppm: 1.0
  wiring:
    method: gpio
    bank: FP0A
    pins: [0, 1, 2, 3, 4, 5]
    latch_pin: 6
    settle_s: 2.0e-6
