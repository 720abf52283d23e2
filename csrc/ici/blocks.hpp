// A shard of families as small dense blocks of an operator, and their products with vectors.
//
// A block is the operator's own matrix, cut to the rows of the family's members. So a member holds
// its row, and the elements are read from the integrals: 8 bytes a member instead of an element.
#pragma once

#include <vector>

#include "hamiltonian/pair_matrix.hpp"
#include "lanes.hpp"
#include "space/residues.hpp"

namespace icipt2 {

struct Row {
  std::uint32_t determinant;
  std::uint32_t code;  // Geminal's row, then one bit each for barred and for a negative sign
};

struct Block {
  Family family;
  std::int32_t stored_block;  // of the packed operator
};

// A view of a shard's blocks. Within each the rows ascend, so it lies in the stored triangle.
struct Blocks {
  const std::uint32_t* determinants = nullptr;
  const Block* blocks = nullptr;
  const Row* rows = nullptr;
  std::size_t ndeterminant = 0, nblock = 0, nrow = 0, couplings = 0;

  std::size_t bytes() const {
    return ndeterminant * sizeof(std::uint32_t) + nblock * sizeof(Block) + nrow * sizeof(Row);
  }

  Blocks copied(Arena& arena) const {
    Blocks copy = *this;
    copy.determinants = arena.copy(determinants, ndeterminant);
    copy.blocks = arena.copy(blocks, nblock);
    copy.rows = arena.copy(rows, nrow);
    return copy;
  }
};

// Finds shards and turns them into blocks, which live until the next call.
class BlockFinder {
 public:
  template <class T>
  Blocks operator()(const ResidueSearch& search, std::size_t index, const PairMatrix<T>& matrix) {
    const Shard& shard = search.find(index, workspace_);
    blocks_.resize(shard.families.size()), rows_.resize(shard.members.size());
    std::size_t first = 0, couplings = 0;
    for (std::size_t f = 0; f < blocks_.size(); ++f) {
      const std::size_t size = shard.families[f].size;
      const Member* members = &shard.members[first];
      blocks_[f] = {shard.families[f], matrix.geminal(members->p, members->q).block};
      // The order of the space has them nearly sorted.
      Row* rows = &rows_[first];
      for (std::size_t m = 0; m < size; ++m) {
        const Geminal& geminal = matrix.geminal(members[m].p, members[m].q);
        const std::uint32_t code = geminal.row << 2 | geminal.barred << 1 | (geminal.sign < 0);
        std::size_t place = m;
        for (; place && rows[place - 1].code >> 2 > code >> 2; --place)
          rows[place] = rows[place - 1];
        rows[place] = {members[m].determinant, code};
      }
      first += size, couplings += size * (size - 1) / 2;
    }
    return {shard.determinants.data(),
            blocks_.data(),
            rows_.data(),
            shard.determinants.size(),
            blocks_.size(),
            rows_.size(),
            couplings};
  }

 private:
  ResidueSearch::Workspace workspace_;
  std::vector<Block> blocks_;
  std::vector<Row> rows_;
};

// Lanes hold one determinant's coefficients in all vectors, so a register serves several roots.
template <class T, int kWidth>
class BlockProduct {
 public:
  using Value = Lanes<kWidth>;

  // The blocks, without their diagonals, times `in`; by determinant of the shard.
  const Value* operator()(const Blocks& shard, const PairMatrix<T>& matrix, const Value* in) {
    if (in_.size() < shard.ndeterminant) in_.resize(shard.ndeterminant);
    for (std::size_t k = 0; k < shard.ndeterminant; ++k) in_[k] = in[shard.determinants[k]];
    out_.assign(shard.ndeterminant, Value{});
    const Row* rows = shard.rows;
    for (const Block* block = shard.blocks; block < shard.blocks + shard.nblock; ++block) {
      const unsigned size = block->family.size;
      if (columns_.size() < size) columns_.resize(size);
      const View view{matrix.data + matrix.offsets[block->stored_block],
                      matrix.triangles[block->stored_block], block->family.halved ? 0.5 : 1.0,
                      rows};
      unsigned done = first_rows<kRows>(view, (size - 1) % kRows + 1);
      for (; done < size; done += kRows) add_rows<kRows>(view, done);
      for (unsigned m = 0; m < size; ++m)
        out_[rows[m].determinant].add(kSigns[rows[m].code & 1], columns_[m].y);
      rows += size;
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
    const Row* rows;
  };

  struct Column {
    Value x, y;
    std::int64_t offsets[2];  // within an unbarred and a barred row
  };

  template <int kCount>
  unsigned first_rows(const View& view, unsigned count) {
    if constexpr (kCount > 1) {
      if (count < kCount) return first_rows<kCount - 1>(view, count);
    }
    add_rows<kCount>(view, 0);
    return kCount;
  }

  // The hot loop. Each element is read once and used twice, for its row and for its column. That
  // of a barred row is the conjugate of the stored number.
  template <int kCount>
  [[gnu::always_inline]] void add_rows(const View& view, unsigned first) {
    Column* __restrict columns = columns_.data();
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
      const Row row = view.rows[first + r];
      const std::int64_t place = row.code >> 2;
      barred[r] = row.code >> 1 & 1;
      elements[r] = view.data + (place * (place + 1) >> 1);
      x[r] = in_[row.determinant].times(view.weight * kSigns[row.code & 1]);
      if constexpr (is_complex<T>) times_i[r] = x[r].times_i().times(-kSigns[barred[r]]);
      real[r] = imaginary[r] = Value{};
      const std::int64_t shift = barred[r] * view.triangle;
      Column& own = columns[first + r];
      own.x = x[r], own.offsets[0] = place + shift, own.offsets[1] = place + view.triangle - shift;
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
