# The closed loop with a stimulus program, which blocks each next trigger until its task has ended.
# Triggers go to UDP port 5005 of this computer. The program answers "done" on port 5006, as examples/stimulus.py
# does; without an answer the loop goes on after 30 s. The amplifier is simulated, in real time until Ctrl-C.
extends: closed_loop.yaml
nodes:
  task:
    type: event_source
    address: udp://127.0.0.1:5006
  stim:
    input: {input: detect, resume: task}
    send: udp://127.0.0.1:5005
    resume_labels: done
    resume_timeout: 30
  record:
    input: [amp, amp.events, bipolar, power, detect.thresholds, stim, stim.delivery, task]
