# A drive whose phase jumps.
units: natural
parameters: {t1: 1.03}
system:
  components: {a: {}, b: {}}
  couplings: {a-b: {rabi: 1, phase: pi*step(t - t1)}}
basis: {kind: single_mode}
ground_state: {atoms: {a: 1000}}
sampling: {state: mean_field}
sequence: [{evolve: {duration: 4}}]
observables: {Nb: {kind: population, component: b}}
