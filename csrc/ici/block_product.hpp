// The blocks of one shard times vectors.
#pragma once

#include <vector>

#include "ici/blocks.hpp"
#include "lanes.hpp"

namespace icipt2 {

// Lanes hold one determinant's coefficients in all vectors, so a register serves several roots.
template <class T, int kWidth>
class BlockProduct {
 public:
  using Value = Lanes<kWidth>;

  // The blocks, without their diagonals, times `in`; by determinant of the shard.
  const Value* operator()(const Blocks& shard, const PairMatrix<T>& matrix, const Value* in) {
    if (in_.size() < shard.ndeterminant) in_.resize(shard.ndeterminant), out_.resize(in_.size());
    for (std::size_t k = 0, s = 0; s < shard.nstripe; ++s) {
      const auto [start, end] = shard.stripes[s];
      for (; k < end; ++k) in_[k] = in[start + shard.determinants[k]];
    }
    std::fill_n(out_.data(), shard.ndeterminant, Value{});
    const char* rows = shard.rows;
    for (const Run* run = shard.runs; run < shard.runs + shard.nrun; ++run) {
      const View view{matrix.data + matrix.offsets[run->stored_block],
                      matrix.triangles[run->stored_block], run->family.halved ? 0.5 : 1.0,
                      shard.packing};
      rows = run->family.size <= kRows ? small_blocks<kRows>(view, *run, rows)
                                       : large_blocks<kRows>(view, *run, rows);
    }
    return out_.data();
  }

 private:
  // As many rows at a time as the registers hold: they share the loads of a column.
  static constexpr int kRows = std::max(1, 4 / (Value::kRegisters * kReals<T>));

  struct View {
    const T* data;
    std::int64_t triangle;
    double weight;
    PackedRows packing;
  };

  struct Column {
    Value x, y;
    std::int64_t offsets[2];  // within an unbarred and a barred row
    Row row;
  };

  // Blocks that the registers hold whole. Like the next, it returns the rows after its run.
  template <int kSize>
  const char* small_blocks(const View view, const Run run, const char* rows) {
    if constexpr (kSize > 2) {
      if (run.family.size < kSize) return small_blocks<kSize - 1>(view, run, rows);
    }
    for (std::uint32_t block = 0; block < run.count; ++block) {
      Column columns[kSize];
      add_rows<kSize>(view, rows, columns, 0);
#pragma GCC unroll 4
      for (const Column& column : columns) scatter(column);
    }
    return rows;
  }

  // Blocks of kFirst rows and then a multiple of kRows.
  template <int kFirst>
  const char* large_blocks(const View view, const Run run, const char* rows) {
    const unsigned size = run.family.size;
    if constexpr (kFirst > 1) {
      if ((size - kFirst) % kRows) return large_blocks<kFirst - 1>(view, run, rows);
    }
    if (columns_.size() < size) columns_.resize(size);
    Column* const columns = columns_.data();
    for (std::uint32_t block = 0; block < run.count; ++block) {
      add_rows<kFirst>(view, rows, columns, 0);
      for (unsigned done = kFirst; done < size; done += kRows)
        add_rows<kRows>(view, rows, columns, done);
      for (unsigned m = 0; m < size; ++m) scatter(columns[m]);
    }
    return rows;
  }

  [[gnu::always_inline]] void scatter(const Column& column) {
    out_[column.row.determinant].add(kSigns[column.row.code & 1], column.y);
  }

  // The hot loop. Each element is read once and used twice, for its row and for its column. That
  // of a barred row is the conjugate of the stored number.
  template <int kCount>
  [[gnu::always_inline]] void add_rows(const View& view, const char*& rows,
                                       Column* __restrict columns, unsigned first) {
    const T* elements[kCount];
    std::size_t barred[kCount];
    Value x[kCount], times_i[kCount], real[kCount], imaginary[kCount];
    const auto couple = [&](int r, const Column& column, Value& y) {
      const T value = elements[r][column.offsets[barred[r]]];
      real[r].add(std::real(value), column.x);
      y.add(std::real(value), x[r]);
      if constexpr (is_complex<T>) {
        imaginary[r].add(value.imag(), column.x);
        y.add(value.imag(), times_i[r]);
      }
    };
#pragma GCC unroll 4
    for (int r = 0; r < kCount; ++r) {
      const Row row = view.packing.read(rows);
      const std::int64_t place = row.code >> 2;
      barred[r] = row.code >> 1 & 1;
      elements[r] = view.data + (place * (place + 1) >> 1);
      x[r] = in_[row.determinant].times(view.weight * kSigns[row.code & 1]);
      if constexpr (is_complex<T>) times_i[r] = x[r].times_i().times(-kSigns[barred[r]]);
      real[r] = imaginary[r] = Value{};
      const std::int64_t shift = barred[r] * view.triangle;
      Column& own = columns[first + r];
      own.x = x[r], own.row = row;
      own.offsets[0] = place + shift, own.offsets[1] = place + view.triangle - shift;
    }
    for (unsigned c = 0; c < first; ++c) {
      Value y = columns[c].y;
#pragma GCC unroll 4
      for (int r = 0; r < kCount; ++r) couple(r, columns[c], y);
      columns[c].y = y;
    }
#pragma GCC unroll 4
    for (int c = 0; c < kCount; ++c) {
      Value y = real[c];
      if constexpr (is_complex<T>) y.add(kSigns[barred[c]], imaginary[c].times_i());
#pragma GCC unroll 4
      for (int r = c + 1; r < kCount; ++r) couple(r, columns[first + c], y);
      columns[first + c].y = y;
    }
  }

  std::vector<Value> in_, out_;
  std::vector<Column> columns_;
};

}  // namespace icipt2
