// The Hamiltonian inside the variational space, as one small dense block per residue.
//
// With the one-electron operator shared out over the pairs of N electrons, H is a two-electron
// operator, and each family of determinants with a common residue contributes <pq|V|rs>. A block
// needs no column indices, and threads and ranks divide the residues.
#pragma once

#include <cstring>
#include <vector>

#include "hamiltonian/hamiltonian.hpp"
#include "ici/lanes.hpp"
#include "ici/vectors.hpp"
#include "space/residues.hpp"

namespace icipt2 {

// In a mirrored matrix A only half of the residues are kept: H = A + K A K^-1.
template <class T>
class Matrix {
 public:
  // Keeps the families, and then their elements, as far as `memory` bytes allow.
  Matrix(const Team& team, const Hamiltonian<T>& h, const Determinants& space, bool mirrored,
         double memory)
      : h_(h),
        size_(space.size),
        share_(1.0 / std::max(count_electrons(space) - 1, 1)),
        diagonal_weight_(team.rank  ? 0
                         : mirrored ? 0.5
                                    : 1),
        diagonal_(icipt2::diagonal(team, h, space)),
        search_(team, space, {2, mirrored, 2, memory / 4}) {
    const std::size_t each = search_.shards_per_pass();
    double spare = 0.75 * memory, last = 0;
    for (; kept_passes_ < search_.passes() && last < spare; ++kept_passes_) {
      shards_.resize(shards_.size() + each);
      Shard* fresh = &shards_[kept_passes_ * each];
      search_.run(team, kept_passes_,
                  [&](std::size_t index, Shard&& shard, int) { fresh[index] = std::move(shard); });
      last = 0;
      for (std::size_t index = 0; index < each; ++index) last += fresh[index].bytes();
      spare -= last;
    }
    if (kept_passes_ == search_.passes()) spare += memory / 4;
    for (const Shard& shard : shards_) {
      couplings_ += shard.couplings;
      if (couplings_ * sizeof(T) <= spare) offsets_.push_back(couplings_);
    }
    couplings_ = couplings_ * search_.passes() / std::max<std::size_t>(kept_passes_, 1);
    elements_ = Buffer<T>(offsets_.back());
    parallel_for(team, offsets_.size() - 1, [&](std::size_t index, int) {
      T* out = &elements_[offsets_[index]];
      const Member* members = shards_[index].members.data();
      std::vector<Geminal> geminals;
      for (const Family family : shards_[index].families) {
        out = form_block(family, members, geminals, out);
        members += family.size;
      }
    });
  }

  std::size_t size() const { return size_; }
  std::size_t couplings() const { return couplings_; }
  std::size_t stored() const { return offsets_.back(); }
  const std::vector<double>& diagonal() const { return diagonal_; }

  // This rank's share of the products with vectors over the determinants `places` of the space.
  void apply(const Team& team, const std::int64_t* places, Vectors<const T> in, T* out) const {
    for (std::size_t done = 0; done < in.count; done += 8 / kReals) {
      const Vectors<const T> some{in[done], std::min<std::size_t>(in.count - done, 8 / kReals),
                                  in.size};
      const std::size_t reals = some.count * kReals;
      const auto method = reals > 4   ? &Matrix::apply_lanes<8>
                          : reals > 2 ? &Matrix::apply_lanes<4>
                                      : &Matrix::apply_lanes<2>;
      (this->*method)(team, places, some, out + done * in.size);
    }
  }

 private:
  static constexpr int kReals = sizeof(T) / sizeof(double);

  // The strict lower triangle of a family's block, row by row.
  T* form_block(Family family, const Member* members, std::vector<Geminal>& geminals,
                T* out) const {
    const PairMatrix<T>& two = h_.two();
    const double weight = family.halved ? 0.5 : 1;
    if (geminals.size() < family.size) geminals.resize(family.size);
    for (unsigned row = 0; row < family.size; ++row) {
      const unsigned p = members[row].p, q = members[row].q;
      const Geminal bra = geminals[row] = two.geminal(p, q);
      const T *one_p = h_.one_row(p), *one_q = h_.one_row(q);
      for (unsigned column = 0; column < row; ++column) {
        const unsigned r = members[column].p, s = members[column].q;
        // The shared spinor of a single excitation, if any, picks an element of h without a branch.
        const int direct = (q == s) + (p == r), exchange = (q == r) + (p == s);
        const T one = ((p == r) | (p == s) ? one_q : one_p)[(q == r) | (p == r) ? s : r];
        *out++ = weight * (two(bra, geminals[column]) + (share_ * (direct - exchange)) * one);
      }
    }
    return out;
  }

  // Lanes hold one determinant's coefficients in all vectors, so a register serves several roots.
  template <int kWidth>
  struct Scratch {
    Buffer<Lanes<kWidth>> sums;
    std::vector<Lanes<kWidth>> x, ix, y;
    std::vector<Geminal> geminals;
    std::vector<T> block;
  };

  template <int kWidth>
  void apply_shard(const Shard& shard, const T* stored, const Lanes<kWidth>* in,
                   Scratch<kWidth>& scratch) const {
    if (shard.members.empty()) return;
    const Member* members = shard.members.data();
    const Member* const last = members + shard.members.size() - 1;
    Lanes<kWidth>* sums = scratch.sums.data();
    for (const Family family : shard.families) {
      const unsigned size = family.size;
      if (scratch.x.size() < size) {
        for (auto* lanes : {&scratch.x, &scratch.ix, &scratch.y}) lanes->resize(size);
      }
      const T* element = stored;
      if (!stored) {
        scratch.block.resize(std::max(scratch.block.size(), std::size_t{size} * size / 2));
        form_block(family, members, scratch.geminals, scratch.block.data());
        element = scratch.block.data();
      }
      Lanes<kWidth>* __restrict x = scratch.x.data();
      Lanes<kWidth>* __restrict ix = scratch.ix.data();
      Lanes<kWidth>* __restrict y = scratch.y.data();
      // Each element is read once and used twice, for its row and for its column.
      for (unsigned row = 0; row < size; ++row) {
        const auto ahead = members[std::min<std::ptrdiff_t>(row + 24, last - members)].determinant;
        __builtin_prefetch(in + ahead);
        __builtin_prefetch(sums + ahead);
        const Lanes<kWidth> own = x[row] = in[members[row].determinant];
        Lanes<kWidth> sum{}, turned{}, turned_sum{};
        if constexpr (is_complex<T>) ix[row] = turned = own.turned();
        for (unsigned column = 0; column < row; ++column, ++element) {
          const T value = *element;
          sum.add(std::real(value), x[column]);
          y[column].add(std::real(value), own);
          if constexpr (is_complex<T>) {
            turned_sum.add(value.imag(), ix[column]);
            y[column].add(-value.imag(), turned);
          }
        }
        if constexpr (is_complex<T>) sum.add(1, turned_sum);
        y[row] = sum;
      }
      for (unsigned row = 0; row < size; ++row) sums[members[row].determinant].add(1, y[row]);
      members += size;
      if (stored) stored = element;
    }
  }

  template <int kWidth>
  void apply_lanes(const Team& team, const std::int64_t* places, Vectors<const T> in,
                   T* out) const {
    const Buffer<Lanes<kWidth>> lanes(size_);
    parallel_ranges(team, in.size < size_ ? size_ : 0, 8 * kChunk,
                    [&](std::size_t begin, std::size_t end, int) {
                      std::fill(&lanes[begin], &lanes[end], Lanes<kWidth>{});
                    });
    parallel_ranges(team, in.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) {
        T values[kWidth / kReals] = {};
        for (std::size_t v = 0; v < in.count; ++v) values[v] = in[v][k];
        std::memcpy(lanes[places[k]].registers, values, sizeof values);
      }
    });
    std::vector<Scratch<kWidth>> scratch(team.threads);
    const auto add = [&](const Shard& shard, const T* stored, int thread) {
      auto& own = scratch[thread];
      if (!own.sums.size()) {
        own.sums.reserve(size_);
        std::fill_n(own.sums.data(), size_, Lanes<kWidth>{});
      }
      apply_shard(shard, stored, lanes.data(), own);
    };
    parallel_for(team, shards_.size(), [&](std::size_t index, int thread) {
      add(shards_[index], index + 1 < offsets_.size() ? &elements_[offsets_[index]] : nullptr,
          thread);
    });
    for (auto pass = kept_passes_; pass < search_.passes(); ++pass) {
      search_.run(team, pass,
                  [&](std::size_t, Shard&& shard, int thread) { add(shard, nullptr, thread); });
    }
    parallel_ranges(team, in.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) {
        const std::int64_t place = places[k];
        Lanes<kWidth> sum{};
        sum.add(diagonal_weight_ * diagonal_[place], lanes[place]);
        for (const auto& own : scratch) {
          if (own.sums.size()) sum.add(1, own.sums[place]);
        }
        T values[kWidth / kReals];
        std::memcpy(static_cast<void*>(values), sum.registers, sizeof values);
        for (std::size_t v = 0; v < in.count; ++v) out[v * in.size + k] = values[v];
      }
    });
  }

  const Hamiltonian<T>& h_;
  std::size_t size_;
  double share_, diagonal_weight_;
  std::vector<double> diagonal_;
  ResidueSearch search_;
  std::size_t kept_passes_ = 0, couplings_ = 0;
  std::vector<Shard> shards_;
  std::vector<std::size_t> offsets_{0};  // into elements_, for the shards whose blocks are stored
  Buffer<T> elements_;
};

}  // namespace icipt2
