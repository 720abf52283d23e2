// A change of spinors, applied block by block to the packed integrals.
//
// A block is the matrix <r|V|j> of its stored geminals r against all geminals j with their summed
// label: the stored ones, followed by their time-reversed partners if the block is self-conjugate.
// Two passes each rotate j, eight rows at a time; Hermiticity swaps the sides in between.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <stdexcept>
#include <vector>

#include "hamiltonian/pair_matrix.hpp"
#include "integrals/geminal_list.hpp"
#include "integrals/lanes.hpp"
#include "parallel.hpp"

namespace icipt2 {

// The spinors of one label and their unitary matrix, [old][new]. A complex number takes two
// consecutive reals, so a complex matrix is a real one of twice the order.
struct SpinorClass {
  std::vector<int> spinors;
  std::vector<double> matrix;
};

namespace rotation {

template <int Count>
void combine_some(const Lanes* in, const double* matrix, int order, Lanes* out) {
  Lanes sum[Count] = {};
  for (int i = 0; i < order; ++i) {
#pragma GCC unroll 6
    for (int j = 0; j < Count; ++j) sum[j] += matrix[i * order + j] * in[i];
  }
#pragma GCC unroll 6
  for (int j = 0; j < Count; ++j) out[j] = sum[j];
}

// out[j] = sum_i in[i] matrix[i][j] for j < count, six sums at a time held in registers.
inline void combine(const Lanes* in, const double* matrix, int order, int count, Lanes* out) {
  int j = 0;
  for (; j + 6 <= count; j += 6) combine_some<6>(in, matrix + j, order, out + j);
  for (; j + 4 <= count; j += 4) combine_some<4>(in, matrix + j, order, out + j);
  for (; j + 2 <= count; j += 2) combine_some<2>(in, matrix + j, order, out + j);
  if (j < count) combine_some<1>(in, matrix + j, order, out + j);
}

// The geminals |ab> of two classes, on which the rotation is a product of two small matrices.
struct ClassPair {
  struct Entry {
    int column, a, b;
    double sign;  // geminal `column` = sign |ab>, with b < a within one class
  };
  const SpinorClass *first, *second;
  std::vector<Entry> entries;
};

struct Workspace {
  std::vector<Lanes> vector, square, half;
};

// vector[j'] <- sum_j vector[j] <j|j'>, for numbers of `width` reals.
template <int width>
void rotate_pair(const ClassPair& pair, Workspace& work) {
  const int na = pair.first->spinors.size(), nb = pair.second->spinors.size();
  const bool same = pair.first == pair.second;
  Lanes *vector = work.vector.data(), *square = work.square.data(), *half = work.half.data();
  for (int a = 0; same && a < na; ++a) std::fill_n(square + (a * na + a) * width, width, Lanes{});
  for (const auto& [column, a, b, sign] : pair.entries) {
    for (int k = 0; k < width; ++k) {
      square[(b * na + a) * width + k] = sign * vector[column * width + k];
      if (same) square[(a * na + b) * width + k] = -sign * vector[column * width + k];
    }
  }
  Lanes* line = half + na * nb * width;
  for (int b = 0; b < nb; ++b) {
    combine(square + b * na * width, pair.first->matrix.data(), na * width, na * width, line);
    for (int a = 0; a < na; ++a) {
      for (int k = 0; k < width; ++k) half[(a * nb + b) * width + k] = line[a * width + k];
    }
  }
  for (int a = 0; a < na; ++a) {
    combine(half + a * nb * width, pair.second->matrix.data(), nb * width, (same ? a : nb) * width,
            square + a * nb * width);
  }
  for (const auto& [column, a, b, sign] : pair.entries) {
    for (int k = 0; k < width; ++k) {
      vector[column * width + k] = sign * square[(a * nb + b) * width + k];
    }
  }
}

// One block on its way. Rows come in tiles of eight, and a panel is the range of new tiles whose
// half-rotated elements are held at once.
struct Block {
  int width, rows, tiles, halves;
  std::int64_t triangle;
  const double* source;
  double* target;
  std::vector<ClassPair> pairs;
  int panel_begin, panel_end;
  Lanes* panel;

  // <r'|V|j> for the new rows r' of one tile and all old geminals j.
  Lanes* half_turned(int tile) const {
    return panel + std::int64_t{tile - panel_begin} * halves * rows * width;
  }
};

inline std::int64_t row_start(std::int64_t row) { return row * (row + 1) / 2; }

template <int width>
void first_pass(const Block& block, int tile, Workspace& work) {
  const int rows = block.rows, first = tile * kLanes, count = std::min(kLanes, rows - first);
  for (int half = 0; half < block.halves; ++half) {
    const double* source = block.source + half * block.triangle * width;
    Lanes* vector = work.vector.data() + half * rows * width;
    const double mirror[2] = {1.0, half ? 1.0 : -1.0};
    const double* starts[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) {
      starts[lane] = source + row_start(first + std::min(lane, count - 1)) * width;
    }
    for (int j = 0; j < first * width; ++j) {
      for (int lane = 0; lane < kLanes; ++lane) vector[j][lane] = starts[lane][j];
    }
    for (int j = first; j < first + count; ++j) {
      const double* below = source + (row_start(j) + first) * width;
      for (int k = 0; k < width; ++k) {
        for (int lane = 0; lane < kLanes; ++lane) {
          vector[j * width + k][lane] =
              first + lane < j ? mirror[k] * below[lane * width + k] : starts[lane][j * width + k];
        }
      }
    }
    for (int j = first + count; j < rows; ++j) {
      const double* below = source + (row_start(j) + first) * width;
      for (int k = 0; k < width; ++k) {
        for (int lane = 0; lane < kLanes; ++lane) {
          vector[j * width + k][lane] = mirror[k] * below[lane * width + k];
        }
      }
    }
  }
  for (const auto& pair : block.pairs) rotate_pair<width>(pair, work);
  // <r'|V|r> is the conjugate of <r|V|r'>, and <r'|V|Kr> equals <r|V|Kr'>.
  for (int other = block.panel_begin; other < block.panel_end; ++other) {
    for (int half = 0; half < block.halves; ++half) {
      const Lanes* in = work.vector.data() + (half * rows + other * kLanes) * width;
      Lanes* out = block.half_turned(other) + (half * rows + first) * width;
      for (int k = 0; k < width; ++k) {
        const double mirror = k && !half ? -1.0 : 1.0;
        for (int r = 0; r < count; ++r) {
          for (int lane = 0; lane < kLanes; ++lane) {
            out[r * width + k][lane] = mirror * in[lane * width + k][r];
          }
        }
      }
    }
  }
}

template <int width>
void second_pass(const Block& block, int tile, Workspace& work) {
  const int rows = block.rows, first = tile * kLanes, count = std::min(kLanes, rows - first);
  std::copy_n(block.half_turned(tile), block.halves * rows * width, work.vector.data());
  for (const auto& pair : block.pairs) rotate_pair<width>(pair, work);
  for (int half = 0; half < block.halves; ++half) {
    const Lanes* vector = work.vector.data() + half * rows * width;
    for (int lane = 0; lane < count; ++lane) {
      double* out = block.target + (half * block.triangle + row_start(first + lane)) * width;
      const int length = (first + lane + 1) * width;
      for (int j = 0; j < length; ++j) out[j] = vector[j][lane];
      if (width == 2 && !half) out[length - 1] = 0;
    }
  }
}

ICIPT2_VECTORISED inline void pass(bool first, const Block& block, int tile, Workspace& work) {
  if (block.width == 1) {
    first ? first_pass<1>(block, tile, work) : second_pass<1>(block, tile, work);
  } else {
    first ? first_pass<2>(block, tile, work) : second_pass<2>(block, tile, work);
  }
}

inline std::vector<ClassPair> class_pairs(const GeminalList& geminals,
                                          const std::vector<SpinorClass>& classes, int nspinor) {
  std::vector<std::array<int, 2>> place(nspinor);
  for (int c = 0; c < int(classes.size()); ++c) {
    for (int k = 0; k < int(classes[c].spinors.size()); ++k) place[classes[c].spinors[k]] = {c, k};
  }
  std::map<std::array<int, 2>, ClassPair> found;
  const int rows = geminals.p.size();
  for (int column = 0; column < rows * (1 + geminals.self_conjugate); ++column) {
    const int barred = column >= rows, p = geminals.p[column % rows], q = geminals.q[column % rows];
    auto a = place[p ^ barred], b = place[q ^ barred];
    double sign = barred & (p ^ q) ? -1 : 1;
    if (a < b) std::swap(a, b), sign = -sign;
    auto& pair = found[{a[0], b[0]}];
    pair.first = &classes[a[0]];
    pair.second = &classes[b[0]];
    pair.entries.push_back({column, a[1], b[1], sign});
  }
  std::vector<ClassPair> pairs;
  for (auto& item : found) pairs.push_back(std::move(item.second));
  return pairs;
}

}  // namespace rotation

// Fills `target` with the integrals of the new spinors. `scratch` holds a panel: at least one tile
// of the widest block, and with room for all of them no work is repeated.
template <class T>
void rotate(const PairMatrix<T>& source, const PairMatrix<T>& target,
            const std::vector<GeminalList>& blocks, const std::vector<SpinorClass>& classes,
            Lanes* scratch, std::size_t scratch_size, const Team& team) {
  constexpr int width = is_complex<T> ? 2 : 1;
  std::size_t largest = 0;
  for (const auto& members : classes) largest = std::max(largest, members.spinors.size());
  std::vector<rotation::Workspace> work(team.threads);
  for (std::size_t number = 0; number < blocks.size(); ++number) {
    rotation::Block block;
    block.width = width;
    block.rows = blocks[number].p.size();
    block.tiles = chunk_count(block.rows, kLanes);
    block.halves = 1 + blocks[number].self_conjugate;
    block.triangle = source.triangles[number];
    block.source = reinterpret_cast<const double*>(source.data + source.offsets[number]);
    block.target = reinterpret_cast<double*>(target.data + target.offsets[number]);
    block.pairs = rotation::class_pairs(blocks[number], classes, source.nspinor);
    block.panel = scratch;
    const std::size_t length = std::size_t{1} * block.halves * block.rows * width;
    const int step = std::min<std::size_t>(block.tiles, scratch_size / length);
    if (step == 0) throw std::invalid_argument("the scratch space holds no tile of rows");
    const auto run = [&](bool first, int begin, int end) {
      parallel_for(team, end - begin, [&](std::size_t index, int thread) {
        work[thread].vector.resize(length + kLanes * width);
        work[thread].square.resize(largest * largest * width);
        work[thread].half.resize(largest * (largest + 1) * width);
        rotation::pass(first, block, begin + index, work[thread]);
      });
    };
    for (block.panel_begin = 0; block.panel_begin < block.tiles; block.panel_begin += step) {
      block.panel_end = std::min(block.tiles, block.panel_begin + step);
      run(true, 0, block.tiles);
      run(false, block.panel_begin, block.panel_end);
    }
  }
}

}  // namespace icipt2
