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
  // `rows` has the row of the magnitudes for each index of a source.
  Selector(const Sources<T>& sources, const SharedTable& inside, const Roots& roots,
           const std::uint32_t* rows, double cmin)
      : sources_(sources),
        inside_(inside),
        roots_(roots),
        rows_(rows),
        cmin_(cmin),
        recent_(1 << 16) {}

  std::vector<Word> selected;

  // Most terms lead back into the space; one look at the table drops nearly all of those.
  void take(const Terms<T>& batch) {
    Word unknown[Terms<T>::kRoom / 64 + 1] = {};
    inside_.for_each_key(
        0, batch.size, [&](std::size_t k) { return batch.keys[k]; },
        [&](std::size_t k, Key key) { unknown[k / 64] |= Word(inside_[key] != key) << k % 64; });
    std::uint16_t terms[Terms<T>::kRoom];
    const std::size_t count = list_occupied(unknown, chunk_count(batch.size, 64), terms);
    double diagonals[Terms<T>::kRoom];
    sources_.diagonals(batch, terms, count, diagonals);
    for (std::size_t k = 0; k < count; ++k) {
      const Excitation excitation = batch.excitation(terms[k]);
      const double* magnitudes =
          roots_.magnitudes + rows_[sources_[excitation.holes.source].index] * roots_.count;
      const T element = batch.element(terms[k]);
      bool matters = false;
      for (std::size_t r = 0; r < roots_.count; ++r) {
        const double gap = std::max(1.0, std::abs(roots_.energies[r] - diagonals[k]));
        matters |= square(element * magnitudes[r]) >= square(cmin_ * gap);
      }
      if (matters) offer(batch.keys[terms[k]], excitation);
    }
  }

 private:
  [[gnu::noinline]] void offer(Key key, Excitation excitation) {
    for (Key place = key; inside_[place]; ++place) {
      if (inside_[place] == key) return;
    }
    if (std::exchange(seen(key), key) == key) return;
    selected.resize(selected.size() + sources_.nword());
    sources_.excite(excitation, &*(selected.end() - sources_.nword()));
  }

  // A cache of the determinants last dealt with, which removes most repeats.
  Key& seen(Key key) { return recent_[key & (recent_.size() - 1)]; }

  const Sources<T>& sources_;
  const SharedTable& inside_;  // the keys of those that are known
  Roots roots_;
  const std::uint32_t* rows_;
  double cmin_;
  std::vector<Key> recent_;
};

// The determinants from which this rank selects. If `mirrored`, one of each Kramers couple serves:
// its partner would select the partners.
inline Buffer<std::uint32_t> own_sources(const Team& team, const Determinants& space,
                                         bool mirrored) {
  constexpr std::size_t kTurn = 4;  // neighbours that go to one rank
  return collect<std::uint32_t>(team, space.size, [&](auto begin, auto end, auto& piece) {
    for (auto first = begin; first < end; first += kTurn) {
      if (static_cast<int>(first / kTurn % team.ranks) != team.rank) continue;
      for (auto k = first; k < std::min(first + kTurn, end); ++k) {
        if (!mirrored || is_leading(space[k], space.nword)) piece.push_back(k);
      }
    }
  });
}

// This rank's share, with repeats, of the determinants I outside `known` for which some root and
// some J of the space have both |H_IJ C_J| >= cmin and |H_IJ C_J / (E - H_II)| >= cmin.
template <class T>
Buffer<Word> select(const Team& team, const Hamiltonian<T>& h, const Determinants& space,
                    const Determinants& known, const Roots& roots, double cmin, bool mirrored,
                    double memory) {
  const Buffer<std::uint32_t> own = own_sources(team, space, mirrored);
  if (!own.size()) return Buffer<Word>(0);
  const Buffer<Word> bits(own.size() * space.nword);
  const Buffer<double> weights(own.size());
  parallel_ranges(team, own.size(), kChunk, [&](std::size_t begin, std::size_t end, int) {
    for (auto k = begin; k < end; ++k) {
      for (int w = 0; w < space.nword; ++w) bits[k * space.nword + w] = space[own[k]][w];
      const double* row = roots.magnitudes + own[k] * roots.count;
      weights[k] = *std::max_element(row, row + roots.count);
    }
  });
  const Screening screening{cmin, false, false,
                            *std::max_element(roots.energies, roots.energies + roots.count)};
  const Generator<T> generator(team, h, {bits.data(), own.size(), space.nword}, weights.data(),
                               screening, {h.nspinor(), {}}, memory / 2);
  const std::size_t count = generator.sources().size();
  SharedTable inside(team, 2 * known.size);
  parallel_ranges(team, known.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
    inside.for_each_key(
        begin, end, [&](std::size_t k) { return key_of(known[k], known.nword); },
        [&](std::size_t, Key key) { inside.insert(key, key); });
  });
  std::vector<std::uint32_t> starts{0};
  while (starts.back() < count)
    starts.push_back(
        std::min<std::size_t>(count, starts.back() + stretch_of_sources(starts.back())));
  std::vector<std::vector<Word>> pieces(starts.size() - 1);
  std::vector<std::optional<Selector<T>>> selectors(team.threads);
  std::atomic<std::size_t> words{0};
  parallel_for(team, pieces.size(), [&](std::size_t task, int thread) {
    auto& selector = selectors[thread];
    if (!selector) selector.emplace(generator.sources(), inside, roots, own.data(), cmin);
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
