// PT2 on ranks that divide the sources. Each lists the terms of its own sources, and sends each
// term to the rank that the key of its outside determinant chooses. That rank sums and squares
// them.
//
// A term is a row of doubles: the bits of I's key, <I|H|I>, and <I|H|J> times J's coefficients. A
// row without a number for <I|H|I> says that I lies inside the space.
#pragma once

#include <cmath>
#include <cstring>
#include <numeric>
#include <vector>

#include "pt2/accumulator.hpp"

namespace icipt2 {

inline constexpr std::size_t kTermHead = 2;  // doubles before the products

struct TermRows {
  const double* data;
  std::size_t count;
};

// Rows for one rank. Their memory serves part after part.
class Outbox {
 public:
  double* append(std::size_t count) {
    if (size_ + count > rows_.size()) {
      Buffer<double> larger(2 * size_ + 64 * count);
      std::copy_n(rows_.data(), size_, larger.data());
      rows_ = std::move(larger);
    }
    return &rows_[std::exchange(size_, size_ + count)];
  }

  std::size_t size() const { return size_; }
  double* empty_into(double* out) {
    return std::copy_n(rows_.data(), std::exchange(size_, 0), out);
  }

 private:
  Buffer<double> rows_;
  std::size_t size_ = 0;
};

// A sink that lists the terms of one slice of the keys, by the rank that is to sum them.
template <class T>
class TermList {
 public:
  TermList(const Sources<T>& sources, const double* coefficients, std::size_t width, Slice slice,
           std::vector<Outbox>& by_rank)
      : sources_(sources),
        coefficients_(coefficients),
        width_(width),
        slice_(slice),
        by_rank_(by_rank) {}

  void exclude(Key key) {
    if (slice_.has(key)) append(key, NAN);
  }

  void take(Terms<T>& batch) {
    batch.keep([&](Key key) { return slice_.has(key); });
    std::uint16_t all[Terms<T>::kRoom];
    double diagonals[Terms<T>::kRoom];
    std::iota(all, all + batch.size, 0);
    sources_.diagonals(batch, all, batch.size, diagonals);
    for (std::size_t k = 0; k < batch.size; ++k) {
      double* const products = append(batch.keys[k], diagonals[k]);
      const double* const row = coefficients_ + batch.holes[k].source * width_;
      for (std::size_t r = 0; r < width_; r += kReals<T>)
        split(batch.element(k) * join<T>(row + r, 1), products + r, 1);
    }
  }

 private:
  double* append(Key key, double diagonal) {
    const std::size_t rank = (scramble(key) >> 32) * by_rank_.size() >> 32;
    double* const row = by_rank_[rank].append(kTermHead + width_);
    std::memcpy(row, &key, sizeof key), row[1] = diagonal;
    return row + kTermHead;
  }

  const Sources<T>& sources_;
  const double* coefficients_;
  std::size_t width_;
  Slice slice_;
  std::vector<Outbox>& by_rank_;
};

// The totals over the determinants of listed terms. They are sorted into buckets whose sums stay in
// the cache. accumulator() makes one for a thread, and `energies` is a row like the products.
template <class Make>
Totals sum_listed(const Team& team, const std::vector<TermRows>& pieces,
                  const std::vector<double>& energies, Make&& accumulator) {
  constexpr std::size_t kBucketDoubles = 30000, kAhead = 8;
  const std::size_t width = energies.size(), stride = kTermHead + width;
  const auto key = [](const double* row) {
    Key bits;
    std::memcpy(&bits, row, sizeof bits);
    return bits;
  };
  std::vector<std::size_t> starts{0};
  for (const TermRows& piece : pieces) starts.push_back(starts.back() + piece.count);
  const Buffer<const double*> rows(starts.back());
  parallel_for(team, pieces.size(), [&](std::size_t p, int) {
    for (std::size_t k = 0; k < pieces[p].count; ++k)
      rows[starts[p] + k] = pieces[p].data + k * stride;
  });
  // In each bucket the determinants inside the space come first.
  const std::size_t buckets = rows.size() * stride / kBucketDoubles + 1;
  const auto sorted = distribute<const double*>(
      team, rows.size(), 2 * buckets,
      [&](std::size_t k) {
        return 2 * (std::uint32_t(scramble(key(rows[k]))) * buckets >> 32) +
               !std::isnan(rows[k][1]);
      },
      [&](std::size_t k) { return rows[k]; });
  std::vector<Totals> totals(buckets, Totals(width));
  std::vector<decltype(accumulator())> accumulators(team.threads);
  parallel_for(team, buckets, [&](std::size_t b, int thread) {
    auto& sums = accumulators[thread];
    if (!sums) sums = accumulator();
    const double** row = sorted.begin(2 * b);
    sums->reset(sorted.end(2 * b + 1) - row, {0, 1});
    for (; row < sorted.end(2 * b); ++row) sums->exclude(key(*row));
    for (const auto last = sorted.end(2 * b + 1); row < last; ++row) {
      if (row + kAhead < last) __builtin_prefetch(row[kAhead]);
      sums->add(key(*row), (*row)[1], *row + kTermHead);
    }
    sums->finish(energies.data(), totals[b]);
  });
  for (std::size_t b = 1; b < buckets; ++b) totals[0].add(totals[b]);
  return totals[0];
}

}  // namespace icipt2
