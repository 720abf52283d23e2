// The variational determinants J, arranged as the sources of excitations. A source's weight is the
// size of its coefficients in the roots. The reference is by default the source of largest weight.
#pragma once

#include <vector>

#include "buffer.hpp"
#include "hamiltonian/double_lists.hpp"
#include "hamiltonian/singles.hpp"

namespace icipt2 {

struct Holes {
  std::uint32_t source;
  Spinor i, j;
};

// i, j -> a, b from a source. In a single excitation, j and b are Hamiltonian::nspinor().
struct Excitation {
  Holes holes;
  SpinorPair particles;
};

// Sorted by pattern and then by descending weight, so that screening ends the loop over a group.
template <class T>
class Sources {
 public:
  struct Source {
    Key key;
    double diagonal;
    std::uint32_t index;   // in the space
    std::uint16_t needed;  // the lowest grade of an element worth following
    std::uint16_t rank;    // of the excitation from the reference
  };

  struct Group {
    Pattern pattern;
    std::uint32_t begin, end;
  };

  Sources(const Team& team, const Hamiltonian<T>& h, const Determinants& space,
          const double* weights, double threshold, const Constraint& constraint,
          const Word* given_reference)
      : h_(h),
        nword_(space.nword),
        nelec_(count_electrons(space)),
        reference_(copy_bits(
            given_reference ? given_reference : space[heaviest(team, weights, space.size)],
            nword_)),
        singles_(team, h, reference_.data(), nword_) {
    const Word* reference = reference_.data();
    std::vector<double> energies(h.nspinor() + 1);
    h.spinor_energies(reference, nword_, energies.data());
    const double origin = h.diagonal(reference, nword_);

    // Pattern, grade and index in one number, which is sorted byte by byte.
    std::vector<int> ranks(chunk_count(space.size, kChunk));
    auto order = collect<Key>(team, space.size, [&](auto begin, auto end, auto& piece) {
      int highest = 0;
      for (auto k = begin; k < end; ++k) {
        const Key place = constraint.pattern(space[k]) << 8 | grade_needed(weights[k], threshold);
        piece.push_back(place << 32 | k);
        int rank = 0;
        for (int w = 0; w < nword_; ++w) rank += count_bits(space[k][w] & ~reference[w]);
        highest = std::max(highest, rank);
      }
      ranks[begin / kChunk] = highest;
    });
    const std::size_t count = order.size();
    for (int shift = 32; shift < 40 + constraint.size(); shift += 8) {
      const auto digit = [&](std::size_t k) { return order[k] >> shift & 255; };
      order =
          distribute<Key>(team, count, 256, digit, [&](std::size_t k) { return order[k]; }).items;
    }
    highest_rank_ = *std::max_element(ranks.begin(), ranks.end());
    sources_ = Buffer<Source>(count), bits_ = Buffer<Word>(2 * nword_ * count + kPadding);
    std::fill_n(&bits_[2 * nword_ * count], kPadding, 0);
    outer_ = Buffer<Spinor>(nelec_ * count), changes_ = Buffer<SpinorPair>(highest_rank_ * count);
    parallel_ranges(team, count, kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto s = begin; s < end; ++s) {
        if (s + kAhead < count) __builtin_prefetch(space[std::uint32_t(order[s + kAhead])]);
        const auto k = static_cast<std::uint32_t>(order[s]);
        const std::uint16_t rank = describe(s, space[k], reference, constraint);
        sources_[s] = {key_of(space[k], nword_), 0, k, std::uint16_t(order[s] >> 32 & 255), rank};
        sources_[s].diagonal = origin + excitation_energy(changes(s), energies.data());
      }
    });
    const Key *const first = order.data(), *const last = first + count;
    for (std::uint32_t s = 0; s < count; s = groups_.back().end) {
      const auto end = std::upper_bound(first + s, last, order[s] | (~0ull >> 24));
      groups_.push_back({Pattern(order[s] >> 40), s, std::uint32_t(end - first)});
    }
  }

  std::size_t size() const { return sources_.size(); }
  int nword() const { return nword_; }
  int nelec() const { return nelec_; }
  const std::vector<Group>& groups() const { return groups_; }
  const Source& operator[](std::size_t s) const { return sources_[s]; }
  const Word* bits(std::size_t s) const { return &bits_[2 * nword_ * s]; }
  const Word* parity(std::size_t s) const { return bits(s) + nword_; }
  const Spinor* outer(std::size_t s) const { return &outer_[nelec_ * s]; }
  const Singles<T>& singles() const { return singles_; }

  Changes changes(std::size_t s) const {
    const SpinorPair* first = changes_.data() + highest_rank_ * s;
    return {first, first + sources_[s].rank};
  }

  std::size_t bytes() const {
    return size() * (sizeof(Source) + 16 * nword_ + 2 * nelec_ + 4 * highest_rank_);
  }

  Gaps<T> gaps(const Team& team, const Screening& screening) const {
    const auto energy = screening.top_root;
    if (!energy) return {h_, reference_.data(), nword_, screening};
    const int n = h_.nspinor();
    std::vector<double> shifts(chunk_count(size(), kChunk) + 1, 1e100);
    parallel_ranges(team, size(), kChunk, [&](std::size_t begin, std::size_t end, int) {
      double field[kMaxSpinors], shift = 1e100;
      for (auto s = begin; s < end; ++s) {
        std::fill_n(field, n, 0);
        add_field(s, field);
        double hole = -1e50, particle = 1e50;
        for_each_occupied(bits(s), nword_,
                          [&](int p) { hole = std::max(hole, std::exchange(field[p], 1e50)); });
#pragma omp simd reduction(min : particle)
        for (int p = 0; p < n; ++p) particle = field[p] < particle ? field[p] : particle;
        shift = std::min(shift, sources_[s].diagonal - *energy + 2 * (particle - hole));
      }
      shifts[begin / kChunk] = shift;
    });
    return {h_, reference_.data(), nword_, screening,
            *std::min_element(shifts.begin(), shifts.end())};
  }

  // For each pair of holes, the lowest grade of an integral that passes the screening for some
  // source. If the reference has both electrons, the largest weight decides. So of each source,
  // only pairs with a spinor that is empty in the reference are tested.
  std::vector<std::uint8_t> grades_needed(const Team& team) const {
    const std::size_t n = h_.nspinor();
    std::vector<std::vector<std::uint8_t>> partial(team.threads);
    parallel_ranges(team, size(), kChunk, [&](std::size_t begin, std::size_t end, int thread) {
      partial[thread].resize(n * n, kTopGrade + 1);
      // For each spinor, the electrons that it meets in a run of sources with one grade.
      std::vector<Word> met(n * nword_);
      for (auto s = begin; s < end; ++s) {
        const auto meet = [&](int p) {
          for (int w = 0; w < nword_; ++w) met[p * nword_ + w] |= bits(s)[w];
        };
        for (const auto& change : changes(s)) meet(change.p);
        const auto needed = static_cast<std::uint8_t>(sources_[s].needed);
        if (s + 1 < end && sources_[s + 1].needed == needed) continue;
        for (std::size_t w = 0; w < met.size(); ++w) {
          if (!met[w]) continue;
          std::uint8_t* const row = &partial[thread][w / nword_ * n];
          for_each_bit(std::exchange(met[w], 0), 64 * (w % nword_),
                       [&](int q) { row[q] = std::min(row[q], needed); });
        }
      }
    });
    std::vector<std::uint8_t> needed(pair_index(0, n), kTopGrade + 1);
    parallel_ranges(team, n, 16, [&](std::size_t begin, std::size_t end, int) {
      for (const auto& table : partial) {
        for (auto q = begin; q < end && table.size(); ++q) {
          for (std::size_t p = 0, pair = pair_index(0, q); p < q; ++p, ++pair)
            needed[pair] = std::min({needed[pair], table[p * n + q], table[q * n + p]});
        }
      }
    });
    std::uint8_t lowest = kTopGrade + 1;
    for (const Group& group : groups_) lowest = std::min<int>(lowest, sources_[group.begin].needed);
    SpinorList held;
    for (int y = list_occupied(reference_.data(), nword_, held.data()); y--;) {
      for (int x = 0; x < y; ++x) needed[pair_index(held[x], held[y])] = lowest;
    }
    return needed;
  }

  // <I|H|I> is the sum of three: this, the excitation's gap, and what `diagonals` adds for a and b.
  double diagonal_without(std::size_t s, int i, int j) const {
    return sources_[s].diagonal - field_on(s, i, j);
  }

  // Writes <I|H|I> for `count` chosen terms of a batch. Many neighbours with one source share a
  // table of its field.
  template <class Batch>
  void diagonals(const Batch& batch, const std::uint16_t* chosen, std::size_t count,
                 double* __restrict out) const {
    const std::size_t n = h_.nspinor();
    double field[kMaxSpinors + 1];
    const auto source = [&](std::size_t k) { return batch.holes[chosen[k]].source; };
    for (std::size_t k = 0; k < count;) {
      const std::uint32_t s = source(k);
      const std::size_t ahead = k + n / 4;
      if (ahead < count && source(ahead) == s) {
        std::fill_n(field, n + 1, 0);
        add_field(s, field);
        for (; k < count && source(k) == s; ++k) {
          const auto [a, b] = batch.particles[chosen[k]];
          out[k] = batch.diagonals[chosen[k]] + field[a] + field[b];
        }
      } else {
        for (const std::size_t end = std::min(k + 8, count); k < end; ++k) {
          const auto [a, b] = batch.particles[chosen[k]];
          out[k] = batch.diagonals[chosen[k]] + field_on(source(k), a, b);
        }
      }
    }
  }

  void excite(const Excitation& e, Word* out) const {
    for (int w = 0; w < nword_; ++w) out[w] = bits(e.holes.source)[w];
    flip_bit(out, e.holes.i), flip_bit(out, e.particles.p);
    if (e.holes.j < h_.nspinor()) flip_bit(out, e.holes.j), flip_bit(out, e.particles.q);
  }

 private:
  static constexpr std::size_t kAhead = 8;    // sources
  static constexpr std::size_t kPadding = 4;  // words, so that a register can be loaded anywhere

  static std::size_t heaviest(const Team& team, const double* weights, std::size_t size) {
    std::vector<const double*> best(chunk_count(size, 8 * kChunk));
    parallel_ranges(team, size, 8 * kChunk, [&](std::size_t begin, std::size_t end, int) {
      best[begin / (8 * kChunk)] = std::max_element(weights + begin, weights + end);
    });
    return *std::max_element(best.begin(), best.end(), [](auto a, auto b) { return *a < *b; }) -
           weights;
  }

  // The diagonal element less the reference's, whose spinor `energies` are given.
  double excitation_energy(Changes changes, const double* energies) const {
    double sum = 0;
    for (const SpinorPair* own = changes.first; own < changes.last; ++own) {
      const double *gained = h_.repulsion(own->p), *lost = h_.repulsion(own->q);
      sum += energies[own->p] - energies[own->q] - gained[own->q];
      for (const auto [p, q] : Changes{changes.first, own})
        sum += (gained[p] + lost[q]) - (gained[q] + lost[p]);
    }
    return sum;
  }

  // What the energies of two spinors differ by from the reference's.
  double field_on(std::size_t s, int p, int q) const {
    double sum = 0;
    for (const auto& change : changes(s)) {
      const double *gained = h_.repulsion(change.p), *lost = h_.repulsion(change.q);
      sum += (gained[p] + gained[q]) - (lost[p] + lost[q]);
    }
    return sum;
  }

  // Adds what a source's spinor energies differ by from the reference's.
  void add_field(std::size_t s, double* __restrict energies) const {
    for (const auto& change : changes(s)) {
      const double *gained = h_.repulsion(change.p), *lost = h_.repulsion(change.q);
      for (int p = 0, n = h_.nspinor(); p < n; ++p) energies[p] += gained[p] - lost[p];
    }
  }

  // Fills a source's rows of the tables, and returns its rank.
  int describe(std::size_t s, const Word* bits, const Word* reference,
               const Constraint& constraint) {
    for (int w = 0; w < nword_; ++w) bits_[2 * nword_ * s + w] = bits[w];
    parity_below(bits, nword_, &bits_[(2 * s + 1) * nword_]);
    Spinor* outer = outer_.data() + nelec_ * s;
    for_each_occupied(bits, nword_, [&](int p) {
      if (!constraint.bit(p)) *outer++ = static_cast<Spinor>(p);
    });
    SpinorPair* changes = changes_.data() + highest_rank_ * s;
    int gained = 0, lost = 0;
    for (int w = 0; w < nword_; ++w) {
      for_each_bit(bits[w] & ~reference[w], 64 * w, [&](int p) { changes[gained++].p = p; });
      for_each_bit(reference[w] & ~bits[w], 64 * w, [&](int q) { changes[lost++].q = q; });
    }
    return gained;
  }

  const Hamiltonian<T>& h_;
  int nword_, nelec_, highest_rank_ = 0;
  Buffer<Source> sources_;
  Buffer<Word> bits_;
  Buffer<Spinor> outer_;
  Buffer<SpinorPair> changes_;  // (gained, lost) against the reference
  std::vector<Group> groups_;
  BitString reference_;
  Singles<T> singles_;
};

}  // namespace icipt2
