// The Hamiltonian inside the variational space: its diagonal, and a dense block for each family of
// determinants with a common residue. Threads and ranks divide the families, and a rank works on
// no more of a vector than the determinants of its own.
#pragma once

#include <cstring>
#include <mutex>
#include <optional>
#include <vector>

#include "hamiltonian/hamiltonian.hpp"
#include "ici/block_product.hpp"
#include "ici/vectors.hpp"

namespace icipt2 {

// In a mirrored matrix A only half of the residues are kept: H = A + K A K^-1.
template <class T>
class Matrix {
 public:
  // Keeps the blocks as far as `memory` bytes allow; the rest are found anew in each product.
  Matrix(const Team& team, const Hamiltonian<T>& h, const Determinants& space, bool mirrored,
         double memory)
      : size_(space.size),
        first_own_(size_ * team.rank / team.ranks),
        diagonal_weight_(mirrored ? 0.5 : 1),
        diagonal_(diagonal(
            team, h,
            {space[first_own_], size_ * (team.rank + 1) / team.ranks - first_own_, space.nword})),
        operators_{{&h.two(), {}, {}}, {&h.packed_one(), {}, {}}},
        arenas_(team.threads),
        held_(size_) {
    const auto start_search = [&](int removed) {
      auto& search = operators_[2 - removed].search;
      return &search.emplace(team, space, ResidueSettings{removed, mirrored, 2});
    };
    held_.add(first_own_, first_own_ + diagonal_.size());
    if (team.ranks > 1)
      held_.add(start_search(2)->visited()), held_.add(start_search(1)->visited());
    held_.number();
    std::vector<BlockFinder> finders(team.threads);
    for (const int removed : {1, 2}) {
      Operator& op = operators_[2 - removed];
      if (!op.search) start_search(removed);
      op.shards.resize(op.search->shards());
      std::atomic<std::size_t> used{0}, lost{0};
      const double spare = memory - op.search->bytes() * (removed == 1 ? 3 : 1);
      parallel_for(team, op.shards.size(), [&](std::size_t index, int thread) {
        if (used >= spare) return void(++lost);
        op.shards[index] =
            finders[thread](*op.search, index, *op.matrix, held_).copied(arenas_[thread]);
        used += op.shards[index]->bytes();
      });
      if (!lost) op.search.reset();
      bytes_ += used, memory -= used + (lost ? op.search->bytes() : 0);
    }
  }

  std::size_t size() const { return size_; }
  std::size_t bytes() const { return bytes_; }

  // The determinants on which this rank's share acts.
  const Subset& held() const { return held_; }

  // The elements that all products so far have gone through.
  std::size_t applied() const { return applied_; }

  // This rank's share of the products with vectors over the determinants `places` of the space,
  // by default those held.
  void apply(const Team& team, const std::int64_t* places, Vectors<const T> in, Vectors<T> out) {
    constexpr std::size_t kMost = 16 / kReals<T>;
    if (in.count == 1 && !places && is_aligned(in[0]) && is_aligned(out[0]))
      return apply_in_place(team, in[0], out[0]);
    for (std::size_t done = 0; done < in.count; done += kMost) {
      const std::size_t reals = in.rows(done, kMost).count * kReals<T>;
      const auto method = reals > 8   ? &Matrix::apply_lanes<16>
                          : reals > 4 ? &Matrix::apply_lanes<8>
                          : reals > 2 ? &Matrix::apply_lanes<4>
                          : reals > 1 ? &Matrix::apply_lanes<2>
                                      : &Matrix::apply_lanes<kReals<T>>;
      (this->*method)(team, places, in.rows(done, kMost), out.rows(done, kMost));
    }
  }

 private:
  static constexpr std::size_t kLocks = 512;

  // The two-electron or the one-electron part.
  struct Operator {
    const PairMatrix<T>* matrix;
    std::optional<ResidueSearch> search;  // while some shards are not kept
    std::vector<std::optional<Blocks>> shards;
  };

  // All threads add to one vector, under a lock for each stripe of it.
  template <class Value>
  void add_shard(const Blocks& shard, const Value* products, Value* sums) {
    const int shift = Stripe::shift(held_.size());
    for (std::size_t k = 0, s = 0; s < shard.nstripe; ++s) {
      const auto [start, end] = shard.stripes[s];
      const std::lock_guard lock(locks_[(start >> shift) % kLocks].mutex);
      for (; k < end; ++k) sums[start + shard.determinants[k]].add(1, products[k]);
    }
  }

  // `sums` start from the diagonal's share, and get that of the blocks.
  template <class Value>
  void multiply(const Team& team, const Value* in, Value* sums) {
    const std::size_t first_own = held_.place(first_own_);
    parallel_ranges(team, held_.size(), 8 * kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) {
        const std::size_t own = k - first_own;
        sums[k] = in[k].times(own < diagonal_.size() ? diagonal_weight_ * diagonal_[own] : 0);
      }
    });
    struct Worker {
      BlockFinder finder;
      BlockProduct<T, sizeof(Value) / sizeof(double)> product;
    };
    std::vector<Worker> workers(team.threads);
    const std::size_t first = operators_[0].shards.size();
    parallel_for(team, first + operators_[1].shards.size(), [&](std::size_t task, int thread) {
      const Operator& op = operators_[task >= first];
      const std::size_t index = task < first ? task : task - first;
      Worker& worker = workers[thread];
      const Blocks shard = op.shards[index] ? *op.shards[index]
                                            : worker.finder(*op.search, index, *op.matrix, held_);
      add_shard(shard, worker.product(shard, *op.matrix, in), sums);
      applied_ += shard.couplings;
    });
  }

  static bool is_aligned(const T* vector) {
    return reinterpret_cast<std::uintptr_t>(vector) % sizeof(T) == 0;
  }

  // A single vector is its own lanes.
  void apply_in_place(const Team& team, const T* in, T* out) {
    using Value = Lanes<kReals<T>>;
    multiply(team, reinterpret_cast<const Value*>(in), reinterpret_cast<Value*>(out));
  }

  template <int kWidth>
  void apply_lanes(const Team& team, const std::int64_t* places, Vectors<const T> in,
                   Vectors<T> out) {
    using Value = Lanes<kWidth>;
    Buffer<Value> lanes(held_.size()), sums(held_.size());
    const auto is_held = [&](std::size_t k) { return !places || held_.has(places[k]); };
    const auto lane = [&](std::size_t k) { return places ? held_.place(places[k]) : k; };
    parallel_ranges(team, places ? held_.size() : 0, 8 * kChunk, [&](auto begin, auto end, int) {
      std::fill(&lanes[begin], &lanes[end], Value{});
    });
    parallel_ranges(team, in.size, 2 * kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) {
        if (!is_held(k)) continue;
        T values[kWidth / kReals<T>];
        for (std::size_t v = 0; v < kWidth / kReals<T>; ++v)
          values[v] = v < in.count ? in[v][k] : T{};
        std::memcpy(lanes[lane(k)].registers, values, sizeof values);
      }
    });
    multiply(team, lanes.data(), sums.data());
    lanes = {};  // before the pages of `out` are touched
    parallel_ranges(team, in.size, 2 * kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) {
        T values[kWidth / kReals<T>] = {};
        if (is_held(k)) std::memcpy(static_cast<void*>(values), &sums[lane(k)], sizeof values);
        for (std::size_t v = 0; v < in.count; ++v) out[v][k] = values[v];
      }
    });
  }

  struct alignas(64) Lock {
    std::mutex mutex;
  };

  std::size_t size_, first_own_, bytes_ = 0;
  double diagonal_weight_;
  Buffer<double> diagonal_;  // of this rank's stretch of the space, from `first_own_` on
  Operator operators_[2];
  std::vector<Arena> arenas_;
  Subset held_;
  std::atomic<std::size_t> applied_{0};
  Lock locks_[kLocks];
};

}  // namespace icipt2
