// The elements of single excitations. Up to a sign, each is that of a reference determinant,
// corrected for the few electrons that differ from it.
#pragma once

#include <vector>

#include "hamiltonian/hamiltonian.hpp"
#include "lanes.hpp"

namespace icipt2 {

// What a determinant has gained (p) and lost (q) against the reference.
struct Changes {
  const SpinorPair *first, *last;
  const SpinorPair* begin() const { return first; }
  const SpinorPair* end() const { return last; }
};

template <class T>
class Singles {
 public:
  // The elements that are found at once: most labels of an atom have no more spinors.
  static constexpr std::size_t kStretch = Hamiltonian<T>::kOverhang / kReals<T>;

  Singles(const Team& team, const Hamiltonian<T>& h, const Word* reference, int nword)
      : h_(h), rows_(h.nspinor()), largest_(h.nspinor()) {
    parallel_for(team, h.nspinor(), [&](std::size_t i, int) {
      for (const int a : h.like(i)) rows_[i].push_back(h.single(reference, nword, i, a));
      rows_[i].resize(rows_[i].size() + kStretch);
      largest_[i] = h.largest_move(i, rows_[i].data());
    });
  }

  // No element that empties i is larger.
  double bound(Changes changes, int i) const {
    const double* const largest = h_.largest_spectators(i);
    double sum = largest_[i];
    for (const auto [p, q] : changes) sum += largest[p] + largest[q];
    return sum;
  }

  T element(Changes changes, int i, int a) const {
    const std::size_t k = h_.place(a);
    T sum = rows_[i][k];
    for (const auto [p, q] : changes) sum += h_.spectator(i, p)[k] - h_.spectator(i, q)[k];
    return sum;
  }

  // Writes those from i to a stretch of the spinors like it, from `first` on. Returns a bit for
  // each whose square reaches `smallest`; that of i itself and any beyond the last mean nothing.
  Word stretch(Changes changes, int i, std::size_t first, double smallest, T* elements) const {
    using Stretch = Lanes<kStretch * kReals<T>>;
    const std::size_t count = h_.like(i).size();
    const T* const spectators = h_.spectator(i, 0) + first;
    Stretch sum = Stretch::load(&rows_[i][first]);
    for (const auto [p, q] : changes) {
      Stretch change = Stretch::load(spectators + p * count);
      change.add(-1, Stretch::load(spectators + q * count));
      sum.add(1, change);
    }
    sum.store(elements);
    return sum.template reaching<T>(smallest);
  }

 private:
  const Hamiltonian<T>& h_;
  std::vector<std::vector<T>> rows_;  // the reference's, by i
  std::vector<double> largest_;
};

}  // namespace icipt2
