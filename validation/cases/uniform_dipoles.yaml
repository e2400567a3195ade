# An endless dipolar tube, whose profile has a 5% ripple along z, feels its periodic images there.
units: natural
parameters: {L: 8}
system:
  components: {a: {}}
  trap: {frequencies: [1, 1, 0]}
  interactions: {a-a: 4*pi*0.01}
  long_range: {a-a: {dipolar: 0.009, direction: [1, 0, 0]}}
basis: {kind: plane_wave, points: [32, 32, 16], box: [12, 12, L]}
ground_state:
  atoms: {a: 2000}
  profile: "exp(-(x^2 + y^2)/(2*1.3^2)) * (1 + 0.05*cos(2*pi*z/L))"
sampling: {state: mean_field}
observables: {E: {kind: energy}}
