// A lower bound on |E - H_II| for a double excitation, whichever source it starts from.
//
// Selection divides each term by that gap where it is above 1. Most large integrals of a large
// basis lead to high energies, so lists that are divided by the bound end far sooner.
#pragma once

#include <vector>

#include "hamiltonian/hamiltonian.hpp"

namespace icipt2 {

template <class T>
struct GapFloor {
  const Hamiltonian<T>& h;
  const double* energies;  // of the spinors, in the field of a reference
  double shift;            // the least that any source adds to the reference's excitation energy

  double operator()(int i, int j, int a, int b) const {
    const double pairs = h.pair_repulsions(i, j, a, b);
    return std::max(1.0, shift + energies[a] + energies[b] - energies[i] - energies[j] + pairs);
  }
};

}  // namespace icipt2
