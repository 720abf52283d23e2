// A shard of families as small dense blocks of an operator.
//
// A block is the operator's own matrix, cut to the rows of the family's members. So a member holds
// its row, and the elements are read from the integrals: a few bytes a member instead of elements.
#pragma once

#include <cstring>
#include <vector>

#include "hamiltonian/pair_matrix.hpp"
#include "space/residues.hpp"

namespace icipt2 {

struct Row {
  std::uint32_t determinant;  // among those of the shard
  std::uint32_t code;         // Geminal's row, then one bit each for barred and for a negative sign
};

// Rows in as few bytes as their shard needs, most often three.
class PackedRows {
 public:
  static constexpr std::size_t kOverhang = 8;  // bytes that may be touched beyond the last row

  PackedRows() = default;
  PackedRows(std::size_t determinants, std::size_t codes)
      : shift_(bit_width(codes)),
        bytes_((shift_ + bit_width(determinants) + 7) / 8),
        code_mask_((Word{1} << shift_) - 1),
        determinant_mask_((Word{1} << bit_width(determinants)) - 1) {}

  std::size_t bytes() const { return bytes_; }

  // Both move on to the next row. They take the processor to be little-endian.
  Row read(const char*& from) const {
    Word word;
    std::memcpy(&word, std::exchange(from, from + bytes_), sizeof word);
    return {std::uint32_t(word >> shift_) & determinant_mask_, std::uint32_t(word) & code_mask_};
  }
  void write(Row row, char*& to) const {
    const Word word = Word{row.determinant} << shift_ | row.code;
    std::memcpy(std::exchange(to, to + bytes_), &word, sizeof word);
  }

 private:
  static std::uint32_t bit_width(Word count) { return 64 - __builtin_clzll(count | 1); }

  std::uint32_t shift_ = 0, bytes_ = 0, code_mask_ = 0, determinant_mask_ = 0;
};

// Neighbouring blocks that differ only in their rows.
struct Run {
  Family family;
  std::int32_t stored_block;  // of the packed operator
  std::uint32_t count;
};

// The determinants of a shard that lie in one stripe of a vector, and are known by 16 bits in it.
struct Stripe {
  std::uint32_t start;  // in the vector
  std::uint32_t end;    // among the shard's determinants

  // log2 of a stripe's length: a long vector has hundreds, so that threads seldom meet in one.
  static int shift(std::size_t size) { return std::clamp(55 - __builtin_clzll(size | 1), 11, 16); }
};

// A view of a shard's blocks. Within each the rows ascend, so it lies in the stored triangle.
struct Blocks {
  const Stripe* stripes = nullptr;
  const std::uint16_t* determinants = nullptr;
  const Run* runs = nullptr;
  const char* rows = nullptr;
  PackedRows packing;
  std::size_t nstripe = 0, ndeterminant = 0, nrun = 0, nrow = 0, couplings = 0;

  std::size_t row_bytes() const { return nrow * packing.bytes() + PackedRows::kOverhang; }
  std::size_t bytes() const {
    return nstripe * sizeof(Stripe) + ndeterminant * sizeof(std::uint16_t) + nrun * sizeof(Run) +
           row_bytes();
  }

  Blocks copied(Arena& arena) const {
    Blocks copy = *this;
    copy.stripes = arena.copy(stripes, nstripe);
    copy.determinants = arena.copy(determinants, ndeterminant);
    copy.runs = arena.copy(runs, nrun);
    copy.rows = arena.copy(rows, row_bytes());
    return copy;
  }
};

// Finds shards and turns them into blocks, which live until the next call.
class BlockFinder {
 public:
  // Determinants get their numbers among those `held`.
  template <class T>
  Blocks operator()(const ResidueSearch& search, std::size_t index, const PairMatrix<T>& matrix,
                    const Subset& held) {
    const Shard& shard = search.find(index, workspace_);
    Blocks found;
    found.ndeterminant = shard.determinants.size(), found.nrow = shard.members.size();
    found.packing = {found.ndeterminant, 4 * std::size_t(matrix.rows)};
    order_families(shard, matrix);
    packed_.resize(found.row_bytes()), runs_.clear();
    char* next = packed_.data();
    for (const auto [family, stored_block, first] : ordered_) {
      const std::size_t size = family.size;
      if (rows_.size() < size) rows_.resize(size);
      // The order of the space has them nearly sorted.
      Row* const rows = rows_.data();
      for (std::size_t m = 0; m < size; ++m) {
        const Member member = shard.members[first + m];
        const Geminal& geminal = matrix.geminal(member.p, member.q);
        const std::uint32_t code = geminal.row << 2 | geminal.barred << 1 | (geminal.sign < 0);
        std::size_t place = m;
        for (; place && rows[place - 1].code >> 2 > code >> 2; --place)
          rows[place] = rows[place - 1];
        rows[place] = {member.determinant, code};
      }
      for (std::size_t m = 0; m < size; ++m) found.packing.write(rows[m], next);
      if (runs_.empty() || runs_.back().family.size != size ||
          runs_.back().family.halved != family.halved || runs_.back().stored_block != stored_block)
        runs_.push_back({family, stored_block, 0});
      ++runs_.back().count, found.couplings += size * (size - 1) / 2;
    }
    list_determinants(shard, held);
    found.stripes = stripes_.data(), found.nstripe = stripes_.size();
    found.determinants = determinants_.data(), found.rows = packed_.data();
    found.runs = runs_.data(), found.nrun = runs_.size();
    return found;
  }

 private:
  struct Placed {
    Family family;
    std::int32_t stored_block;
    std::uint32_t first;  // member
  };

  void list_determinants(const Shard& shard, const Subset& held) {
    const std::uint32_t within = (1u << Stripe::shift(held.size())) - 1;
    determinants_.resize(shard.determinants.size()), stripes_.clear();
    for (std::uint32_t k = 0; k < determinants_.size(); ++k) {
      const std::uint32_t place = held.place(shard.determinants[k]), start = place & ~within;
      if (!k || stripes_.back().start != start) stripes_.push_back({start, 0});
      determinants_[k] = place & within, stripes_.back().end = k + 1;
    }
  }

  // By stored block, whose integrals then stay in the cache; within one they remain sorted by size.
  template <class T>
  void order_families(const Shard& shard, const PairMatrix<T>& matrix) {
    placed_.resize(shard.families.size()), ordered_.resize(placed_.size());
    starts_.assign(matrix.offsets.size(), 0);
    std::uint32_t used = 0;
    for (std::size_t f = 0; f < placed_.size(); used += shard.families[f++].size) {
      const Member first = shard.members[used];
      placed_[f] = {shard.families[f], matrix.geminal(first.p, first.q).block, used};
      ++starts_[placed_[f].stored_block];
    }
    used = 0;
    for (auto& start : starts_) used += std::exchange(start, used);
    for (const Placed& each : placed_) ordered_[starts_[each.stored_block]++] = each;
  }

  ResidueSearch::Workspace workspace_;
  std::vector<Placed> placed_, ordered_;
  std::vector<std::uint32_t> starts_;
  std::vector<Stripe> stripes_;
  std::vector<std::uint16_t> determinants_;
  std::vector<Row> rows_;
  std::vector<Run> runs_;
  std::vector<char> packed_;
};

}  // namespace icipt2
