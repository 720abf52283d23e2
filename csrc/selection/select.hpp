// Selection: the outside determinants that matter to some root.
#pragma once

#include <vector>

#include "hamiltonian/generator.hpp"

namespace icipt2 {

// Magnitudes |C_J| of the roots, one row per determinant, and the roots' energies.
struct Roots {
  const double* magnitudes;
  const double* energies;
  std::size_t count;
};

template <class T>
class Selector {
 public:
  Selector(const Sources<T>& sources, const SpaceIndex& index, const Roots& roots, double cmin)
      : sources_(sources), index_(index), roots_(roots), cmin_(cmin), recent_(1 << 16) {}

  std::vector<Word> selected;

  KeyTable table() const { return {recent_.data(), recent_.size() - 1}; }

  void take(Term<T>* terms, std::size_t count) {
    std::size_t unseen = 0;
    for (std::size_t k = 0; k < count; ++k) {
      terms[unseen] = terms[k];
      unseen += seen(terms[k].key) != terms[k].key;
    }
    const auto excitation = [&](std::size_t k) -> const Excitation& { return terms[k].excitation; };
    sources_.for_each_diagonal(unseen, excitation, [&](std::size_t k, double diagonal) {
      const Term<T>& term = terms[k];
      const double* magnitudes =
          roots_.magnitudes + sources_[term.excitation.source].index * roots_.count;
      bool matters = false;
      for (std::size_t r = 0; r < roots_.count; ++r) {
        const double gap = std::max(1.0, std::abs(roots_.energies[r] - diagonal));
        matters |= square(term.element * magnitudes[r]) >= square(cmin_ * gap);
      }
      if (!matters) return;
      seen(term.key) = term.key;
      const BitString bits = sources_.excited(term.excitation);
      if (index_.find(bits.data()) < 0)
        selected.insert(selected.end(), bits.begin(), bits.begin() + sources_.nword());
    });
  }

 private:
  // A cache of the determinants last dealt with, which removes most repeats.
  Key& seen(Key key) { return recent_[key & (recent_.size() - 1)]; }

  const Sources<T>& sources_;
  const SpaceIndex& index_;
  Roots roots_;
  double cmin_;
  std::vector<Key> recent_;
};

// This rank's share, with repeats, of the determinants I outside the space for which some root and
// some J have both |H_IJ C_J| >= cmin and |H_IJ C_J / (E - H_II)| >= cmin.
template <class T>
std::vector<Word> select(const Team& team, const Hamiltonian<T>& h, const Determinants& space,
                         const Roots& roots, double cmin, double memory) {
  std::vector<double> weights(space.size);
  parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
    for (auto k = begin; k < end; ++k) {
      weights[k] = *std::max_element(roots.magnitudes + k * roots.count,
                                     roots.magnitudes + (k + 1) * roots.count);
    }
  });
  const Generator<T> generator(team, h, space, weights.data(), cmin, {h.nspinor(), {}}, memory / 2);
  const SpaceIndex index(team, space);
  std::vector<Selector<T>> selectors(team.threads, {generator.sources(), index, roots, cmin});
  std::atomic<std::size_t> words{0};
  // The heaviest sources come first, and have the most terms: the ranges grow along the way.
  std::vector<std::uint32_t> starts{0};
  while (starts.back() < space.size) {
    starts.push_back(
        std::min<std::size_t>(space.size, starts.back() + std::min(starts.back() / 16 + 1, 512u)));
  }
  parallel_for(team, starts.size() - 1, [&](std::size_t task, int thread) {
    if (static_cast<int>(task % team.ranks) != team.rank) return;
    Selector<T>& selector = selectors[thread];
    const std::size_t before = selector.selected.size();
    typename Generator<T>::template Stream<Selector<T>> stream(generator, selector);
    stream.generate(starts[task], starts[task + 1], 0, 0, 0);
    stream.flush();
    // Gathering and sorting them takes about four times their own size.
    const double bytes = 4.0 * sizeof(Word) * (words += selector.selected.size() - before);
    if (bytes > memory) throw OverBudget("the selected determinants", bytes, memory);
  });
  std::vector<std::vector<Word>> pieces;
  for (auto& selector : selectors) pieces.push_back(std::move(selector.selected));
  return concatenate(pieces);
}

}  // namespace icipt2
