// The sums <I|H|root> of the outside determinants I of one part.
#pragma once

#include <cstring>
#include <vector>

#include "buffer.hpp"
#include "hamiltonian/generator.hpp"

namespace icipt2 {

// A slot of the hash table holds a key and the sums beside it, so that a term costs one miss of
// the cache. The slots in use are listed with their diagonal elements, and are emptied as they are
// read, so the table is never scanned.
template <class T>
class Accumulator {
 public:
  static constexpr std::size_t kMostEntries = std::size_t{1} << 30;
  struct Overflow {};

  // While the table grows, the old one lives beside it.
  static std::size_t bytes_per_entry(std::size_t nroot) {
    return 3 * (sizeof(Key) + nroot * sizeof(T)) + 2 * (sizeof(double) + sizeof(std::uint32_t));
  }

  // A row of `coefficients` belongs to one source.
  Accumulator(const Team& team, const Sources<T>& sources, const T* coefficients, std::size_t nroot,
              std::size_t capacity)
      : team_(team),
        sources_(sources),
        coefficients_(coefficients),
        nroot_(nroot),
        width_(1 + nroot * kReals<T>),
        capacity_(capacity) {}

  std::size_t terms = 0;

  // Starts a part, or the slice of it whose keys give `slice` modulo `slices`, a power of two.
  void reset(std::size_t expected, Key slice, Key slices) {
    slice_ = slice, slices_ = slices;
    for (; size_; --size_) std::fill_n(slot(places_[size_ - 1]), width_, 0);
    inside_ = 0;
    resize(expected);
  }

  // The determinants of the space itself, which come before any term.
  void exclude(std::uint32_t begin, std::uint32_t end) {
    for (auto s = begin; s < end; ++s) {
      if (!in_slice(sources_[s].key)) continue;
      make_room();
      places_[size_++] = insert(sources_[s].key | 1);
    }
    inside_ = size_;
  }

  [[gnu::noinline]] void take(Terms<T>& batch) {
    if (slices_ > 1) {
      const std::size_t all = std::exchange(batch.size, 0);
      for (std::size_t k = 0; k < all; ++k) {
        if (in_slice(batch.keys[k]))
          batch.set(batch.size++, batch.keys[k], batch.element(k), batch.excitation(k));
      }
    }
    if (++batches_ % 512 == 0) poll(team_);
    terms += batch.size;
    make_room();
    std::uint32_t places[Terms<T>::kRoom];
    Word fresh[Terms<T>::kRoom / 64 + 1];
    with_small(nroot_, [&](auto nroot) { add(batch, nroot, places, fresh); });
    std::uint16_t firsts[Terms<T>::kRoom];
    const std::size_t count = list_occupied(fresh, chunk_count(batch.size, 64), firsts);
    sources_.for_each_diagonal(
        count, [&](std::size_t k) { return batch.excitation(firsts[k]); },
        [&, listed = &places_[size_], diagonals = &diagonals_[size_]](std::size_t k, double value) {
          listed[k] = places[firsts[k]], diagonals[k] = value;
        });
    size_ += count;
  }

  // Adds |<I|H|root>|^2 / (E - H_II) to `corrections`, raises `amplitudes` to the largest squared
  // first-order coefficient, and returns the number of determinants.
  std::size_t finish(const double* energies, double* corrections, double* amplitudes) {
    constexpr double kTiny = 1e-24;  // keeps 0 / 0 at zero
    constexpr std::size_t kStep = 128;
    std::vector<double> squares(kStep * nroot_);
    for (std::size_t done = inside_; done < size_; done += kStep) {
      const std::size_t count = std::min(kStep, size_ - done);
      with_small(nroot_, [&](auto nroot) {
        const std::size_t width = 1 + nroot * kReals<T>;
        for (std::size_t k = 0; k < count; ++k) {
          prefetch(table_.data() + places_[std::min(done + k + kAhead, size_ - 1)] * width, width);
          double* const own = table_.data() + places_[done + k] * width;
          for (std::size_t r = 0; r < nroot; ++r)
            squares[r * kStep + k] = square(join<T>(own + 1 + r * kReals<T>, 1));
          std::fill_n(own, width, 0);
        }
      });
      for (std::size_t r = 0; r < nroot_; ++r) {
        double energy = 0, largest = amplitudes[r];
#pragma omp simd reduction(+ : energy) reduction(max : largest)
        for (std::size_t k = 0; k < count; ++k) {
          const double gap = energies[r] - diagonals_[done + k];
          const double amplitude = squares[r * kStep + k] / (gap * gap + kTiny);
          energy += amplitude * gap;
          largest = amplitude > largest ? amplitude : largest;
        }
        corrections[r] += energy, amplitudes[r] = largest;
      }
    }
    return std::exchange(size_, inside_);
  }

 private:
  static constexpr std::size_t kAhead = 24;
  static constexpr std::size_t kSparseDoubles = 1 << 20;

  bool in_slice(Key key) const { return (key >> 1 & (slices_ - 1)) == slice_; }
  double* slot(std::size_t place) const { return &table_[place * width_]; }

  // Stored keys are odd, and zero marks an empty slot.
  static Key key_in(const double* slot) {
    Key key;
    std::memcpy(&key, slot, sizeof key);
    return key;
  }

  static void prefetch(const double* slot, std::size_t width) {
    __builtin_prefetch(slot, 1);
    if (8 % width) __builtin_prefetch(slot + width - 1, 1);
  }

  std::uint32_t insert(Key key) {
    std::size_t place = (key >> 32) * slots_ >> 32;
    while (key_in(slot(place))) place = place + 1 == slots_ ? 0 : place + 1;
    std::memcpy(slot(place), &key, sizeof key);
    return place;
  }

  // The hot loop. New and known determinants take the same path; only a collision branches.
  template <class Count>
  void add(const Terms<T>& batch, Count nroot, std::uint32_t* __restrict places, Word* fresh) {
    const std::size_t width = 1 + nroot * kReals<T>, count = batch.size;
    const std::uint32_t slots = slots_;
    double* const table = table_.data();
    const T* const coefficients = coefficients_;
    std::uint32_t homes[Terms<T>::kRoom + kAhead];
    for (std::size_t k = 0; k < count; ++k) homes[k] = (batch.keys[k] >> 32) * slots >> 32;
    std::fill_n(homes + count, kAhead, 0);
    for (std::size_t k = 0; k < kAhead; ++k) prefetch(table + homes[k] * width, width);
    for (std::size_t first = 0; first < count; first += 64) {
      const std::size_t last = std::min(first + 64, count);
      Word empty = 0;
      for (auto k = first; k < last; ++k) {
        prefetch(table + homes[k + kAhead] * width, width);
        const Key key = batch.keys[k] | 1;
        std::size_t place = homes[k];
        Key met = key_in(table + place * width);
        while (__builtin_expect(std::min(met, met ^ key) != 0, 0))
          met = key_in(table + (place = place + 1 == slots ? 0 : place + 1) * width);
        empty = empty >> 1 | ~met << 63;
        places[k] = place;
        double* __restrict own = table + place * width;
        std::memcpy(own, &key, sizeof key);
        const T element = batch.element(k), *row = coefficients + batch.holes[k].source * nroot;
        T* const sums = reinterpret_cast<T*>(own + 1);
#pragma omp simd
        for (std::size_t r = 0; r < nroot; ++r) sums[r] += element * row[r];
      }
      fresh[first / 64] = empty >> (first + 64 - last);
    }
  }

  void make_room() {
    if (size_ > capacity_) throw Overflow{};
    if (size_ > room_) resize(2 * size_);
  }

  template <class Item>
  void grow(Buffer<Item>& buffer) {
    if (buffer.size() > room_ + Terms<T>::kRoom) return;
    Buffer<Item> larger(room_ + Terms<T>::kRoom + 1);
    std::copy_n(buffer.data(), size_, larger.data());
    buffer = std::move(larger);
  }

  // A small table is kept sparse, since a collision costs more than a line of the cache.
  void resize(std::size_t entries) {
    entries = std::min(entries, capacity_) + 2 * Terms<T>::kRoom;
    const std::size_t sparse = std::min({6 * entries, kSparseDoubles / width_, 2 * capacity_});
    slots_ = std::max(2 * entries, sparse);
    room_ = std::max(entries, slots_ * 2 / 3) - Terms<T>::kRoom;
    grow(places_), grow(diagonals_);
    const Buffer<double> held(size_ * width_);
    for (std::size_t k = 0; k < size_; ++k) {
      std::copy_n(slot(places_[k]), width_, &held[k * width_]);
      std::fill_n(slot(places_[k]), width_, 0);
    }
    if (table_.size() < slots_ * width_) {
      table_.reserve(slots_ * width_);
      std::fill_n(table_.data(), table_.size(), 0);
    }
    for (std::size_t k = 0; k < size_; ++k) {
      places_[k] = insert(key_in(&held[k * width_]));
      std::copy_n(&held[k * width_], width_, slot(places_[k]));
    }
  }

  const Team& team_;
  const Sources<T>& sources_;
  const T* coefficients_;
  std::size_t nroot_, width_, capacity_;
  std::size_t slots_ = 0, room_ = 0, size_ = 0, inside_ = 0, batches_ = 0;
  Key slice_ = 0, slices_ = 1;
  Buffer<double> table_, diagonals_;
  Buffer<std::uint32_t> places_;
};

}  // namespace icipt2
