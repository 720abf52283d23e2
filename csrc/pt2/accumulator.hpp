// The sums <I|H|root> of the outside determinants I of one part.
#pragma once

#include <cstring>
#include <vector>

#include "buffer.hpp"
#include "hamiltonian/generator.hpp"

namespace icipt2 {

// The doubles in a row over the roots: a whole number of registers, or a whole share of one.
inline std::size_t padded_width(std::size_t reals) {
  return reals <= 2 ? reals : (reals + 3) / 4 * 4;
}

// Over the outside determinants met so far. Each is a row like those of the coefficients.
struct Totals {
  explicit Totals(std::size_t width) : corrections(width), squares(width), amplitudes(width) {}
  std::vector<double> corrections;  // the sum of |<I|H|root>|^2 / (E - H_II)
  std::vector<double> squares;      // that of their squares, which gives the variance of a sample
  std::vector<double> amplitudes;   // the largest squared first-order coefficient

  void add(const Totals& other) {
    for (std::size_t k = 0; k < corrections.size(); ++k) {
      corrections[k] += other.corrections[k], squares[k] += other.squares[k];
      amplitudes[k] = std::max(amplitudes[k], other.amplitudes[k]);
    }
  }
};

// The keys whose low bits give `number`, out of `count` such slices, a power of two.
struct Slice {
  Key number, count;
  bool has(Key key) const { return (key >> 1 & (count - 1)) == number; }
};

// A hash table numbers the determinants as they are first met, and their sums lie in that order.
// So the table is small whatever the number of roots, and the sums are read in one sweep.
template <class T>
class Accumulator {
  static constexpr int kEntryBits = 24;  // of a slot; the others hold the lower bits of a key

 public:
  static constexpr std::size_t kMostEntries = (std::size_t{1} << kEntryBits) - 8 * kBatch;
  struct Overflow {};

  // While the sums grow, the old ones live beside them.
  static std::size_t bytes_per_entry(std::size_t width) {
    return 2 * (width + 2) * sizeof(double) + kSlotsPerEntry * sizeof(Key);
  }

  // A row of `width` doubles of `coefficients` belongs to one source.
  Accumulator(const Team& team, const Sources<T>& sources, const double* coefficients,
              std::size_t width, std::size_t capacity)
      : team_(team),
        sources_(sources),
        coefficients_(coefficients),
        width_(width),
        capacity_(capacity) {}

  std::size_t terms = 0;

  // Starts a slice of a part.
  void reset(std::size_t expected, Slice slice) {
    slice_ = slice;
    std::fill_n(sums_.data(), size_ * width_, 0);
    size_ = inside_ = 0;
    resize(expected);
  }

  // The determinants of the space itself, which come before any term.
  void exclude(Key key) {
    if (!slice_.has(key)) return;
    make_room();
    keys_[size_] = key;
    insert(size_++);
    inside_ = size_;
  }

  // One term, already multiplied by its source's row of coefficients.
  void add(Key key, double diagonal, const double* products) {
    make_room();
    const Key tag = key << kEntryBits;
    std::size_t place = home(key);
    while (std::min(table_[place], table_[place] ^ tag) > kEntryMask)
      place = place + 1 == slots_ ? 0 : place + 1;
    if (!table_[place])
      keys_[size_] = key, diagonals_[size_] = diagonal, table_[place] = tag | ++size_;
    double* const sums = &sums_[((table_[place] & kEntryMask) - 1) * width_];
    for (std::size_t r = 0; r < width_; ++r) sums[r] += products[r];
  }

  [[gnu::noinline]] void take(Terms<T>& batch) {
    if (slice_.count > 1) batch.keep([&](Key key) { return slice_.has(key); });
    if (++batches_ % 512 == 0) poll(team_);
    terms += batch.size;
    make_room();
    std::uint32_t entries[Terms<T>::kRoom];
    std::uint16_t firsts[Terms<T>::kRoom + 1];
    const std::size_t count = look_up(batch, entries, firsts);
    sources_.diagonals(batch, firsts, count, &diagonals_[size_]);
    size_ += count;
    with_lanes([&](auto lanes) { add_batch<lanes()>(batch, entries); });
  }

  // Adds its determinants to the totals, and returns their number. `energies` is a row like theirs.
  std::size_t finish(const double* energies, Totals& totals) {
    constexpr std::size_t kStep = 256;
    std::fill_n(&diagonals_[size_], 4, 0);
    for (std::size_t done = inside_; done < size_; done += kStep) {
      for (std::size_t lane = 0; lane < width_; lane += 4) {
        with_lanes([&](auto lanes) {
          divide<lanes()>(done, std::min(done + kStep, size_), lane, energies, totals);
        });
      }
    }
    return std::exchange(size_, inside_);
  }

 private:
  static constexpr std::size_t kAhead = 24;
  static constexpr std::size_t kSlotsPerEntry = 4;  // a collision costs more than an empty slot
  static constexpr Key kEntryMask = (Key{1} << kEntryBits) - 1;

  std::size_t home(Key key) const { return (key >> 32) * slots_ >> 32; }

  template <class Body>
  void with_lanes(Body&& body) const {
    if (width_ > 2) return body(std::integral_constant<int, 4>());
    if (width_ > 1) return body(std::integral_constant<int, 2>());
    body(std::integral_constant<int, kReals<T>>());
  }

  // A slot holds one more than its entry, and zero if it is empty.
  void insert(std::size_t entry) {
    std::size_t place = home(keys_[entry]);
    while (table_[place]) place = place + 1 == slots_ ? 0 : place + 1;
    table_[place] = keys_[entry] << kEntryBits | (entry + 1);
  }

  // The entry of each term, and the terms that have begun a new one, whose number is returned.
  // New and known determinants take the same path; only a collision branches.
  std::size_t look_up(const Terms<T>& batch, std::uint32_t* __restrict entries,
                      std::uint16_t* __restrict firsts) {
    const std::size_t count = batch.size, slots = slots_, next = size_ + 1;
    Key* __restrict const table = table_.data(), * __restrict const keys = &keys_[size_];
    std::uint32_t homes[Terms<T>::kRoom + kAhead];
    for (std::size_t k = 0; k < count; ++k) homes[k] = home(batch.keys[k]);
    std::fill_n(homes + count, kAhead, 0);
    for (std::size_t k = 0; k < kAhead; ++k) __builtin_prefetch(table + homes[k], 1);
    std::size_t fresh = 0;
    for (std::size_t k = 0; k < count; ++k) {
      __builtin_prefetch(table + homes[k + kAhead], 1);
      const Key tag = batch.keys[k] << kEntryBits;
      std::size_t place = homes[k];
      Key met = table[place];
      while (__builtin_expect(std::min(met, met ^ tag) > kEntryMask, 0))
        met = table[place = place + 1 == slots ? 0 : place + 1];
      const Key empty = met == 0, entry = (met & kEntryMask) | ((next + fresh) & -empty);
      table[place] = tag | entry;
      entries[k] = entry - 1;
      keys[fresh] = batch.keys[k], firsts[fresh] = k, fresh += empty;
    }
    return fresh;
  }

  template <int kLanes>
  void add_batch(const Terms<T>& batch, const std::uint32_t* entries) {
    using Value = Lanes<kLanes>;
    const std::size_t count = batch.size, width = kLanes < 4 ? 1 : width_ / 4;
    Value* __restrict const sums = reinterpret_cast<Value*>(sums_.data());
    const Value* const coefficients = reinterpret_cast<const Value*>(coefficients_);
    for (std::size_t k = 0; k < count; ++k) {
      Value* const own = sums + entries[k] * width;
      const Value* const row = coefficients + batch.holes[k].source * width;
      std::size_t r = 0;
      do {
        own[r].add(batch.parts[0][k], row[r]);
        if constexpr (is_complex<T>) own[r].add(batch.parts[1][k], row[r].times_i());
      } while (++r < width);
    }
  }

  // Four doubles at a time: from `lane` on in one entry, or those of several entries. It leaves
  // the sums at zero. The two parts of a complex number both get the square of its modulus.
  template <int kLanes>
  void divide(std::size_t begin, std::size_t end, std::size_t lane, const double* energies,
              Totals& totals) {
    constexpr double kTiny = 1e-24;  // keeps 0 / 0 at zero
    const double* const e = energies + lane;
    const FourDoubles energy{e[0], e[1 % kLanes], e[2 % kLanes], e[3 % kLanes]};
    const std::size_t width = width_;
    FourDoubles total{}, squares{}, largest{};
    double* own = &sums_[begin * width + lane];
    for (const double *d = &diagonals_[begin], *last = &diagonals_[end]; d < last;
         d += 4 / kLanes, own += width * (4 / kLanes)) {
      FourDoubles sum;
      std::memcpy(&sum, own, sizeof sum);
      std::memset(own, 0, sizeof sum);
      sum *= sum;
      if constexpr (is_complex<T>) sum += FourDoubles{sum[1], sum[0], sum[3], sum[2]};
      const auto gap = energy - FourDoubles{d[0], d[1 / kLanes], d[2 / kLanes], d[3 / kLanes]};
      const auto amplitude = sum / (gap * gap + kTiny);
      const auto correction = amplitude * gap;
      total += correction, squares += correction * correction;
      largest = amplitude > largest ? amplitude : largest;
    }
    for (int k = 0; k < 4; ++k) {
      const std::size_t place = lane + k % kLanes;
      totals.corrections[place] += total[k], totals.squares[place] += squares[k];
      totals.amplitudes[place] = std::max(totals.amplitudes[place], +largest[k]);
    }
  }

  void make_room() {
    if (size_ > capacity_) throw Overflow{};
    if (size_ > room_) resize(2 * size_);
  }

  template <class Item>
  void grow(Buffer<Item>& buffer, std::size_t entries, std::size_t width) {
    if (buffer.size() >= entries * width) return;
    Buffer<Item> larger(entries * width);
    Item* const rest = std::copy_n(buffer.data(), size_ * width, larger.data());
    std::fill(rest, larger.data() + larger.size(), 0);
    buffer = std::move(larger);
  }

  // Room for at least so many entries and a batch more. The table may fill to a half.
  void resize(std::size_t entries) {
    entries = std::min(entries, capacity_) + Terms<T>::kRoom;
    slots_ = kSlotsPerEntry * entries;
    room_ = std::min(2 * entries - Terms<T>::kRoom, capacity_ + 1);
    const std::size_t held = room_ + 2 * Terms<T>::kRoom;
    grow(keys_, held, 1), grow(diagonals_, held, 1), grow(sums_, held, width_);
    table_.reserve(slots_);
    std::fill_n(table_.data(), slots_, 0);
    for (std::size_t entry = 0; entry < size_; ++entry) insert(entry);
  }

  const Team& team_;
  const Sources<T>& sources_;
  const double* coefficients_;
  std::size_t width_, capacity_;
  std::size_t slots_ = 0, room_ = 0, size_ = 0, inside_ = 0, batches_ = 0;
  Slice slice_{0, 1};
  Buffer<Key> table_, keys_;
  Buffer<double> sums_, diagonals_;
};

}  // namespace icipt2
