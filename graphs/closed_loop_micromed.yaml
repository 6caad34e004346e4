# The closed loop on a Micromed amplifier. Start it, and then record in SystemPlus.
# It listens on this computer only. If SystemPlus runs on another, give this one's address on their network:
#   neuroflow run closed_loop_micromed --set amp.address=192.0.2.10:5123 --set "pairs=[[A2, A1]]"
extends: closed_loop.yaml
nodes:
  amp:
    type: amplifier_source
    device: micromed
    address: 127.0.0.1:5123
