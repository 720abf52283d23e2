// How large the excitations from each pair of holes can be, so that most rows need never be read.
#pragma once

#include <array>
#include <vector>

#include "hamiltonian/grades.hpp"
#include "hamiltonian/pair_matrix.hpp"
#include "parallel.hpp"

namespace icipt2 {

// For p < q, in the order of pair_index, the top grade of <rs||pq> off the diagonal. A single row
// is scattered over its triangle, so all are found in one pass in the order of storage.
template <class T>
std::vector<std::uint8_t> row_bounds(const Team& team, const PairMatrix<T>& matrix) {
  const std::size_t nblock = matrix.offsets.size();
  std::vector<std::vector<double>> largest(nblock);
  std::vector<std::array<std::int32_t, 2>> labels(nblock, {-1, -2});  // unbarred and barred
  const auto for_each_geminal = [&](auto&& visit) {
    for (int q = 0; q < matrix.nspinor; ++q) {
      for (int p = 0; p < q; ++p) visit(matrix.geminal(p, q));
    }
  };
  for_each_geminal([&](const Geminal& geminal) {
    auto& rows = largest[geminal.block];
    if (rows.size() <= std::size_t(geminal.row)) rows.resize(geminal.row + 1);
    labels[geminal.block][geminal.barred] = geminal.label;
  });
  parallel_for(team, nblock, [&](std::size_t block, int) {
    double* const tops = largest[block].data();
    const T* row = matrix.data + matrix.offsets[block];
    for (int crossed = 0; crossed <= (labels[block][0] == labels[block][1]); ++crossed) {
      for (std::size_t r = 0; r < largest[block].size(); row += ++r) {
        double top = 0;
#pragma omp simd reduction(max : top)
        for (std::size_t c = 0; c < r + crossed; ++c) {
          const double size = square(row[c]);
          top = size > top ? size : top;
          tops[c] = size > tops[c] ? size : tops[c];
        }
        tops[r] = std::max(tops[r], top);
      }
    }
  });
  std::vector<std::uint8_t> bounds;
  for_each_geminal([&](const Geminal& geminal) {
    bounds.push_back(grade_of(largest[geminal.block][geminal.row]));
  });
  return bounds;
}

}  // namespace icipt2
