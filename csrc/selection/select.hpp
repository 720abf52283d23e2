// Selection: the outside determinants that matter to some root.
#pragma once

#include <optional>
#include <vector>

#include "hamiltonian/generator.hpp"
#include "space/index.hpp"

namespace icipt2 {

// Magnitudes |C_J| of the roots, one row per determinant, and the roots' energies.
struct Roots {
  const double* magnitudes;
  const double* energies;
  std::size_t count;
};

template <class T>
class alignas(64) Selector {
 public:
  Selector(const Sources<T>& sources, const SpaceIndex& index, const Roots& roots, double cmin)
      : sources_(sources), index_(index), roots_(roots), cmin_(cmin), recent_(1 << 16) {}

  std::vector<Word> selected;

  void take(const Terms<T>& batch) {
    double diagonals[Terms<T>::kRoom];
    sources_.for_each_diagonal(
        batch.size, [&](std::size_t k) { return batch.excitation(k); },
        [&](std::size_t k, double diagonal) { diagonals[k] = diagonal; });
    const int nword = sources_.nword();
    std::size_t found = 0;
    for (std::size_t k = 0; k < batch.size; ++k) {
      const double* magnitudes =
          roots_.magnitudes + sources_[batch.holes[k].source].index * roots_.count;
      bool matters = false;
      for (std::size_t r = 0; r < roots_.count; ++r) {
        const double gap = std::max(1.0, std::abs(roots_.energies[r] - diagonals[k]));
        matters |= square(batch.element(k) * magnitudes[r]) >= square(cmin_ * gap);
      }
      if (matters && std::exchange(seen(batch.keys[k]), batch.keys[k]) != batch.keys[k])
        sources_.excite(batch.excitation(k), candidates_ + nword * found++);
    }
    const Determinants candidates{candidates_, found, nword};
    index_.find(candidates, 0, found, [&](std::size_t k, std::int64_t place) {
      for (int w = 0; place < 0 && w < nword; ++w) selected.push_back(candidates[k][w]);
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
  Word candidates_[Terms<T>::kRoom * kMaxWords];
};

// This rank's share, with repeats, of the determinants I outside the space for which some root and
// some J have both |H_IJ C_J| >= cmin and |H_IJ C_J / (E - H_II)| >= cmin. If `mirrored`, one J of
// each Kramers couple serves: its partner would select the partners.
template <class T>
Buffer<Word> select(const Team& team, const Hamiltonian<T>& h, const Determinants& space,
                    const Roots& roots, double cmin, bool mirrored, double memory) {
  const Buffer<double> weights(space.size);
  parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
    for (auto k = begin; k < end; ++k) {
      const bool mine = static_cast<int>(k / 16 % team.ranks) == team.rank &&
                        (!mirrored || is_leading(space[k], space.nword));
      const double* row = roots.magnitudes + k * roots.count;
      weights[k] = mine ? *std::max_element(row, row + roots.count) : -1;
    }
  });
  const Generator<T> generator(team, h, space, weights.data(), cmin, {h.nspinor(), {}}, memory / 2);
  const std::size_t count = generator.sources().size();
  const SpaceIndex index(team, space);
  // The heaviest sources come first, and have the most terms: the ranges grow along the way.
  std::vector<std::uint32_t> starts{0};
  while (starts.back() < count) {
    starts.push_back(
        std::min<std::size_t>(count, starts.back() + std::min(starts.back() / 16 + 1, 512u)));
  }
  std::vector<std::vector<Word>> pieces(starts.size() - 1);
  std::vector<std::optional<Selector<T>>> selectors(team.threads);
  std::atomic<std::size_t> words{0};
  parallel_for(team, pieces.size(), [&](std::size_t task, int thread) {
    auto& selector = selectors[thread];
    if (!selector) selector.emplace(generator.sources(), index, roots, cmin);
    typename Generator<T>::template Stream<Selector<T>> stream(generator, *selector);
    stream.generate(starts[task], starts[task + 1], 0, 0, 0);
    stream.flush();
    pieces[task] = selector->selected;
    selector->selected.clear();
    // Gathering and sorting them takes about four times their own size.
    const double bytes = 4.0 * sizeof(Word) * (words += pieces[task].size());
    if (bytes > memory) throw OverBudget("the selected determinants", bytes, memory);
  });
  return concatenate(team, pieces);
}

}  // namespace icipt2
