// One- and two-particle density matrices, summed over the residues of a space.
#pragma once

#include <vector>

#include "hamiltonian/hamiltonian.hpp"
#include "space/residues.hpp"

namespace icipt2 {

// Adds this rank's share of sum_v <bra_v|X+ Y|ket_v> to out[X, Y], where X+ creates a spinor, or
// a pair p+ q+ with p < q in the order of pair_index. A row of `bra` or `ket` is one determinant.
template <class T>
void density_matrix(const Team& team, const Determinants& space, const T* bra, const T* ket,
                    std::size_t count, int removed, std::size_t dimension, double memory, T* out) {
  const std::size_t elements = dimension * dimension;
  // Every thread but the first sums into a copy; there are as many as the memory allows.
  Team workers = team;
  workers.threads = static_cast<int>(
      std::clamp<double>(memory / 2 / (elements * sizeof(T) + 1), 1, team.threads));
  std::vector<std::vector<T>> copies(workers.threads);
  const ResidueSearch search(team, space, {removed, false, 1});
  std::vector<ResidueSearch::Workspace> workspaces(workers.threads);
  parallel_for(workers, search.shards(), [&](std::size_t task, int thread) {
    const Shard& shard = search.find(task, workspaces[thread]);
    if (thread) copies[thread].resize(elements);
    T* sums = thread ? copies[thread].data() : out;
    std::vector<std::size_t> index;
    std::vector<T> left, right;
    const Member* member = shard.members.data();
    for (const Family family : shard.families) {
      index.clear(), left.clear(), right.clear();
      for (const Member* end = member + family.size; member < end; ++member) {
        const auto [low, high] = std::minmax(member->p, member->q);
        const double sign = (removed == 1 ? member->q : member->p > member->q) ? -1 : 1;
        index.push_back(removed == 1 ? member->p : pair_index(low, high));
        const std::size_t first = shard.determinants[member->determinant] * count;
        for (std::size_t v = 0; v < count; ++v) {
          left.push_back(sign * conjugate(bra[first + v]));
          right.push_back(sign * ket[first + v]);
        }
      }
      for (std::size_t x = 0; x < index.size(); ++x) {
        T* row = sums + index[x] * dimension;
        for (std::size_t y = 0; y < index.size(); ++y) {
          T sum{};
          for (std::size_t v = 0; v < count; ++v) sum += left[x * count + v] * right[y * count + v];
          row[index[y]] += sum;
        }
      }
    }
  });
  parallel_ranges(team, elements, 1 << 14, [&](std::size_t begin, std::size_t end, int) {
    for (const auto& copy : copies) {
      for (auto k = begin; k < end && !copy.empty(); ++k) out[k] += copy[k];
    }
  });
}

}  // namespace icipt2
