version: 1
notes: |
  An array at both ends, each steered by the GPIO of its own USRP. For the pipeline `pairs`.
  Written for two B210s behind 28 GHz converters. It has not met a real radio yet.

array: {elements: 64}
ue_array: {elements: 16}
model: pairs.model        # that of the pipeline `pairs`, for any other whose model has no UE array

waveform:
  sync: bursts            # the UE turns its array between bursts; `timed` and `beacon` allow that too
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 28.0e+9
  max_offset_ppm: 2
  pilot_backoff_db: 20

frontend:
  device: driver=uhd,type=b200,serial=FRONT_END_SERIAL   # `hil doctor` lists yours
  frequency_hz: 3.0e+9    # the converter's intermediate frequency
  antenna: TX/RX
  gain_db: 50
  max_gain_db: 60         # take it from the converter's largest input and your licence

ue:
  device: driver=uhd,type=b200,serial=UE_SERIAL
  frequency_hz: 3.0e+9
  antenna: RX2
  gain_db: 30
  capture_s: 16           # a reference sweep sends a burst for each of the 1,024 pairs

steering:
  method: gpio
  bank: FP0
  pins: [0, 1, 2, 3, 4, 5]   # least significant bit first; no latch
  settle_s: 2.0e-6

ue_steering:
  method: gpio
  bank: FP0
  pins: [0, 1, 2, 3, 4]
  settle_s: 2.0e-6
  wide_beams: true        # entry 16 listens in all directions, as `two-stage` needs; else remove it and pin 4

positions:
  source: fixed           # or waypoints, or gpsd
  position: [0, 12]
  columns: {heading_deg: 180}   # where the UE's array faces, from +y towards +x

# Only --virtual reads this: what the arrays are really connected to.
virtual:
  offset_ppm: 0.2
  wiring: {method: gpio, bank: FP0, pins: [0, 1, 2, 3, 4, 5], settle_s: 2.0e-6}
  ue_wiring: {method: gpio, bank: FP0, pins: [0, 1, 2, 3, 4], settle_s: 2.0e-6, wide_beams: true}
