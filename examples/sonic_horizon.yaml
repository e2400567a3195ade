# A flowing gas is made supersonic for x > 0. The horizon emits pairs of phonons, one to each side, whose densities are
# correlated along two tongues (the setting of Carusotto, Fagnocchi, Recati, Balbinot and Fabbri, 2008).
units: natural
parameters:
  n: 400
  g: 1 / n
  length: 260
  flow: 2 * pi * 31 / length
  # The interaction falls to a quarter, and the potential makes up for that, so the mean field flows on unchanged.
  drop: 0.75 * g * min(t / 5, 1) * (tanh(2 * x) + tanh((110 - x) / 4)) / 2
system:
  components: {a: {}}
  interactions: {a-a: g - drop}
  potential: n * drop
basis: {kind: plane_wave, points: [384], box: [length]}
ground_state:
  atoms: {a: n * length}
  profile: exp(i * flow * x)
sampling: {state: bogoliubov, number: fixed, trajectories: 24000, seed: 1}
sequence:
  - evolve: {duration: 90}
numerics: {tolerance: 1e-2}
observables:
  G2: {kind: pair_correlation, connected: true}
