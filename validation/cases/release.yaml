# The cloud outgrows its modes between two samples.
units: natural
system:
  components: {a: {}}
  trap: {frequencies: [1]}
basis: {kind: harmonic, modes: [30]}
ground_state: {atoms: {a: 1000}}
sampling: {state: mean_field}
sequence: [{evolve: {duration: 20, system: {trap: null}}}]
observables: {W: {kind: width}, E: {kind: energy}}
