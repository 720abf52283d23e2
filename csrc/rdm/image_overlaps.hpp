// <A u|A v> for a sparse one-electron operator A, such as J+, without listing the images.
#pragma once

#include <cmath>
#include <vector>

#include "distribute.hpp"
#include "scalar.hpp"
#include "space/determinant.hpp"

namespace icipt2 {

// The terms of A|source> are sorted into buckets by the keys of their determinants. Within one
// they are summed and multiplied, which keeps the sums in the cache.
template <class T>
class ImageOverlaps {
 public:
  // A is sum_pq matrix[p, q] p+ q with p != q. A row of `coefficients` is one determinant.
  ImageOverlaps(const Determinants& space, const T* coefficients, std::size_t count,
                const T* matrix, int nspinor)
      : space_(space), coefficients_(coefficients), count_(count), moves_(nspinor) {
    for (int q = 0; q < nspinor; ++q) {
      for (int p = 0; p < nspinor; ++p) {
        const T element = matrix[p * nspinor + q] * kSigns[q < p];
        if (p == q || element == T{}) continue;
        moves_[q].push_back({p, std::uint32_t(factors_.size())});
        factors_.insert(factors_.end(), {element, -element});
      }
      widest_ = std::max(widest_, moves_[q].size());
    }
  }

  // This rank's share of the count x count matrix, in as many passes as `memory` bytes require.
  std::vector<T> operator()(const Team& team, double memory) const {
    const double most = 1.0 * space_.size * count_electrons(space_) * widest_ / team.ranks;
    const auto passes = static_cast<Key>(std::clamp(3 * sizeof(Term) * most / memory, 0., 63.)) + 1;
    std::vector<Worker> workers(team.threads);
    for (Key pass = 0; pass < passes; ++pass) {
      const auto all = terms(team, team.rank * passes + pass, team.ranks * passes);
      const std::size_t buckets = std::min<std::size_t>(all.size() / kChunk + 1, 4096);
      const auto sorted = distribute<Term>(
          team, all.size(), buckets,
          [&](std::size_t k) { return (all[k].key >> 16 & 0xffff) * buckets >> 16; },
          [&](std::size_t k) { return all[k]; });
      parallel_for(team, buckets, [&](std::size_t bucket, int thread) {
        add_bucket(sorted.begin(bucket), sorted.end(bucket), workers[thread]);
      });
    }
    std::vector<T> overlaps(count_ * count_);
    for (const Worker& worker : workers) {
      for (std::size_t r = 0; r < count_ && worker.lower.size(); ++r) {
        for (std::size_t s = 0; s <= r; ++s)
          overlaps[s * count_ + r] =
              conjugate(overlaps[r * count_ + s] += worker.lower[r * count_ + s]);
      }
    }
    return overlaps;
  }

 private:
  struct Move {
    int to;
    std::uint32_t factor;  // its place; the next one is its negative
  };

  struct Term {
    Key key;
    std::uint32_t source, factor;
  };

  struct alignas(64) Worker {
    std::vector<std::uint32_t> firsts;  // by slot, the first term of its determinant
    std::vector<T> sums, lower;         // by first term; and the triangle of the result
  };

  // Those whose keys lie in one of so many equal ranges.
  Buffer<Term> terms(const Team& team, Key range, Key ranges) const {
    return collect<Term>(team, space_.size, [&](auto begin, auto end, auto& piece) {
      BitString parity;
      for (auto k = begin; k < end; ++k) {
        const Word* bits = space_[k];
        const Key whole = key_of(bits, space_.nword);
        parity_below(bits, space_.nword, parity.data());
        for_each_occupied(bits, space_.nword, [&](int q) {
          for (const auto [p, factor] : moves_[q]) {
            const Key key = whole ^ kSpinorKeys[q] ^ kSpinorKeys[p];
            if (test_bit(bits, p) | ((key >> 32) * ranges >> 32 != range)) continue;
            const unsigned odd = test_bit(parity.data(), p) ^ test_bit(parity.data(), q);
            piece.push_back({key, std::uint32_t(k), factor + odd});
          }
        });
      }
    });
  }

  void add_bucket(const Term* begin, const Term* end, Worker& worker) const {
    const std::size_t size = end - begin, count = count_;
    std::size_t mask = 63;
    while (mask < 4 * size) mask = 2 * mask + 1;
    worker.firsts.assign(mask + 1, ~0u);
    worker.sums.assign(size * count, T{});
    worker.lower.resize(count * count + 8);  // clear of another thread's cache line
    std::vector<std::uint32_t> distinct(size + 1);
    std::size_t images = 0;
    for (std::uint32_t k = 0; k < size; ++k) {
      std::size_t slot = begin[k].key & mask;
      while (begin[std::min(worker.firsts[slot], k)].key != begin[k].key) slot = (slot + 1) & mask;
      const std::uint32_t first = worker.firsts[slot] = std::min(worker.firsts[slot], k);
      distinct[images] = k, images += first == k;
      const T factor = factors_[begin[k].factor], *row = coefficients_ + begin[k].source * count;
      for (std::size_t r = 0; r < count; ++r) worker.sums[first * count + r] += factor * row[r];
    }
    for (std::size_t k = 0; k < images; ++k) {
      const T* __restrict const row = &worker.sums[distinct[k] * count];
      for (std::size_t r = 0; r < count; ++r) {
        T* __restrict const out = &worker.lower[r * count];
        for (std::size_t s = 0; s <= r; ++s) out[s] += conjugate(row[r]) * row[s];
      }
    }
  }

  Determinants space_;
  const T* coefficients_;
  std::size_t count_, widest_ = 0;
  std::vector<std::vector<Move>> moves_;  // by the spinor that is emptied
  std::vector<T> factors_;
};

}  // namespace icipt2
