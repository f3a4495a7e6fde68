version: 1
notes: |
  Two LimeSDRs; the beam's number goes out on GPIO, between timed bursts.
  Written for the LimeSDR-USB behind 28 GHz converters. It has not met a real radio yet.

# The array's size comes from the pipeline or its model. State it here once it is fixed:
# array: {elements: 16, oversampling: 4}

waveform:
  sync: bursts            # a LimeSDR has no timed GPIO: set the beam, let it settle, send
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 28.0e+9
  max_offset_ppm: 2       # `hil doctor` measures it; 0 if radios and converters share a reference
  pilot_backoff_db: 20

frontend:
  device: driver=lime,serial=FRONTEND_SERIAL   # `hil doctor` lists yours
  frequency_hz: 2.4e+9    # the converter's intermediate frequency
  antenna: BAND2          # the connector TX1_2; BAND1 is TX1_1
  gain_db: 30             # the scale runs from -12 to 64
  max_gain_db: 40         # take it from the converter's largest input and your licence

ue:
  device: driver=lime,serial=UE_SERIAL
  frequency_hz: 2.4e+9
  antenna: LNAH           # the connector RX1_H
  gain_db: 30

steering:
  method: gpio
  bank: MAIN              # the FPGA's eight pins; check their logic level against the array's
  pins: [0, 1, 2, 3, 4, 5]   # least significant bit first
  latch_pin: 6            # remove it if the array follows the pins directly
  settle_s: 2.0e-6

positions:
  source: fixed           # or waypoints, or gpsd
  position: [0, 0]

# Only --virtual reads this: what the array is really connected to.
virtual:
  # frontend_model: limesdr-mini
  offset_ppm: 0.5
  wiring:
    method: gpio
    bank: MAIN
    pins: [0, 1, 2, 3, 4, 5]
    latch_pin: 6
    settle_s: 2.0e-6
