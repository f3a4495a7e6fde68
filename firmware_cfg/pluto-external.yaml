version: 1
notes: |
  Two ADALM-Plutos, with the array steered by a class of your own between bursts.
  Written for 28 GHz converters. It has not met a real radio yet.

# The array's size comes from the pipeline or its model. State it here once it is fixed:
# array: {elements: 16, oversampling: 4}

waveform:
  sync: bursts            # a Pluto has no hardware time: set the beam, let it settle, send
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 28.0e+9
  max_offset_ppm: 4       # 112 kHz, as a Pluto's crystal is coarse; for more, raise rate_hz
  pilot_backoff_db: 20

frontend:
  device: driver=plutosdr,uri=usb:FRONTEND   # `hil doctor` lists yours; uri=ip:... works too
  frequency_hz: 2.4e+9    # the converter's intermediate frequency
  gain_db: 59             # on SoapySDR's scale, where 89 is full power: this is 30 dB below
  max_gain_db: 69         # take it from the converter's largest input and your licence
  drain_s: 0.005          # the beam is held this long after a burst should have left

ue:
  device: driver=plutosdr,uri=usb:UE
  frequency_hz: 2.4e+9
  gain_db: 40

steering:
  method: external
  # A worked example, which sends a line of text for each beam. Copy it and call your vendor's library.
  array_class: hil.radio.steering.text_commands:TextCommands
  options:
    host: 127.0.0.1
    port: 5025
    command: "BEAM {entry}"
    reply: OK
  settle_s: 0.001
  first_entry: 1          # this array counts its beams from 1

positions:
  source: fixed           # or waypoints, or gpsd
  position: [0, 0]

# Only --virtual reads this. A stand-in takes the place of your class, so no real array moves.
virtual:
  offset_ppm: 1.5
  wiring:
    method: external
    first_entry: 1
    settle_s: 0.001
