version: 1
notes: |
  Two USRPs and a Sivers 60 GHz kit, stepped through its beam table by reset and step pulses.
  Written for an X310 and an EVK06002. It has not met a real radio yet.

# Load the kit's table with the vendor's software first. For its 16 elements and 64 entries:
# array: {elements: 16, oversampling: 4}

waveform:
  sync: bursts            # a jump takes up to 128 pin changes, more than a USRP can queue
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 60.48e+9
  max_offset_ppm: 2       # 121 kHz; for more, raise rate_hz or share a reference
  pilot_backoff_db: 20

frontend:
  device: driver=uhd,serial=FRONTEND_SERIAL   # `hil doctor` lists yours; addr=... works too
  frequency_hz: 100.0e+6  # a low intermediate frequency, within the kit's baseband inputs
  antenna: TX/RX
  gain_db: 3
  max_gain_db: 5          # take it from the kit's largest input and your licence
  lead_s: 0.005           # spent before every burst

ue:
  device: driver=uhd,serial=UE_SERIAL
  frequency_hz: 100.0e+6
  antenna: RX2
  gain_db: 10

steering:
  method: pulses
  bank: FP0A              # check the kit's logic level against the USRP's before you connect them
  reset_pin: 0            # to BF_RST
  step_pin: 1             # to BF_INC
  reset_entry: 0          # the entry that the kit is set to reset to
  pulse_s: 1.0e-6
  settle_s: 1.0e-6
  # beam_map: [...]       # if the table is not in the order of `hil codebook`

positions:
  source: fixed           # or waypoints, or gpsd
  position: [0, 0]

# Only --virtual reads this: what the array is really connected to.
virtual:
  offset_ppm: -0.8
  wiring:
    method: pulses
    bank: FP0A
    reset_pin: 0
    step_pin: 1
