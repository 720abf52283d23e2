// From the interactions of real pair densities to the packed integrals <pq||rs>.
//
// The slab of Kramers pair I holds, irrep by irrep, the densities of I with the pairs up to I
// against all the densities among those pairs. Both terms of every integral whose highest spinor
// lies in I are there, so each slab fills rows of its own.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "hamiltonian/pair_matrix.hpp"
#include "integrals/geminal_list.hpp"

namespace icipt2 {

// The real or the imaginary part of the density of two spinors: sign times a real density.
struct RealDensity {
  std::int32_t irrep, index, sign;
};

struct SlabBlock {
  const double* data;
  std::int64_t first_row, columns;
};

// Adds one slab; parts[2 (p n + q) + k] is part k of the density p* q.
template <class T>
void add_slab(const PairMatrix<T>& packed, const std::vector<GeminalList>& blocks,
              const std::vector<RealDensity>& parts, int pair, const std::vector<SlabBlock>& slab) {
  struct Row {
    const double* data;
    int irrep, sign;
  };
  const int n = packed.nspinor;
  std::vector<Row> rows(2 * n);
  const auto product = [](const Row& row, const RealDensity& column) {
    const bool coupled = row.irrep == column.irrep;
    return coupled * row.sign * column.sign * row.data[coupled * column.index];
  };
  for (const int q : {2 * pair, 2 * pair + 1}) {
    for (int k = 0; k < 4 * (pair + 1); ++k) {
      const auto [irrep, index, sign] = parts[2 * q * n + k];
      rows[k] = {slab[irrep].data + (index - slab[irrep].first_row) * slab[irrep].columns, irrep,
                 sign};
    }
    // (qs|pr), with `left` the densities of p.
    const auto direct = [&](const RealDensity* left, int r, int s) -> T {
      const Row* a = &rows[2 * s];
      const RealDensity* b = left + 2 * r;
      const double real = product(a[0], b[0]) - product(a[1], b[1]);
      if constexpr (is_complex<T>) {
        return {real, product(a[0], b[1]) + product(a[1], b[0])};
      } else {
        return real;
      }
    };
    for (std::size_t number = 0; number < blocks.size(); ++number) {
      const GeminalList& block = blocks[number];
      const auto [begin, end] = std::equal_range(block.q.begin(), block.q.end(), q);
      for (std::int64_t row = begin - block.q.begin(); row < end - block.q.begin(); ++row) {
        const RealDensity* left = &parts[2 * block.p[row] * n];
        T* out = packed.data + packed.offsets[number] + row * (row + 1) / 2;
        for (std::int64_t column = 0; column <= row; ++column) {
          const int r = block.p[column], s = block.q[column];
          out[column] += direct(left, r, s) - direct(left, s, r);
          if (!block.self_conjugate) continue;
          out[column + packed.triangles[number]] +=
              (1.0 - 2 * ((r ^ s) & 1)) * (direct(left, r ^ 1, s ^ 1) - direct(left, s ^ 1, r ^ 1));
        }
        out[row] = std::real(out[row]);
      }
    }
  }
}

}  // namespace icipt2
