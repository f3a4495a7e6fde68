version: 1
notes: |
  One full-duplex USRP serves both ends, so the front end and the UE share a process and a clock.
  Written for a B210 behind 28 GHz converters. It has not met a real radio yet.

waveform:
  sync: preamble
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 28.0e+9
  max_offset_ppm: 2       # 0 if the two converters share their oscillator, which also allows:
  # coherent_rounds: true
  pilot_backoff_db: 20

frontend:
  device: driver=uhd,type=b200,serial=YOUR_SERIAL   # `hil doctor` lists yours
  frequency_hz: 3.0e+9    # the converter's intermediate frequency
  antenna: TX/RX
  gain_db: 50             # a B210's scale runs to 89.75
  max_gain_db: 60         # take it from the converter's largest input and your licence

# No `device`: the front end's radio receives too. What leaks from its transmitter to its receiver is
# the same on every beam, so keep that far below the signal that comes over the air.
ue:
  channel: 0
  frequency_hz: 3.0e+9
  antenna: RX2
  gain_db: 30

steering:
  method: gpio
  bank: FP0
  pins: [0, 1, 2, 3, 4, 5]   # least significant bit first; no latch
  settle_s: 2.0e-6

positions:
  source: fixed           # or waypoints, or gpsd
  position: [0, 0]

# Only --virtual reads this: what the array is really connected to.
virtual:
  offset_ppm: 0.2
  wiring:
    method: gpio
    bank: FP0
    pins: [0, 1, 2, 3, 4, 5]
    settle_s: 2.0e-6
