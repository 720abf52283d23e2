// The sums <I|H|root> of the outside determinants I of one part.
#pragma once

#include <cstring>
#include <vector>

#include "buffer.hpp"
#include "hamiltonian/generator.hpp"

namespace icipt2 {

// The hash table holds only a tag and a running number per determinant, eight bytes, so that it
// stays in the cache; the sums and the first excitation met are appended in order, and are read
// back in order. A determinant is known by the 40 tag bits and the slot of its key.
template <class T>
class Accumulator {
 public:
  static constexpr std::size_t kMostEntries = (1 << 24) - 2 * kBatch;
  struct Overflow {};

  static std::size_t bytes_per_entry(std::size_t nroot) {
    return 4 * sizeof(Key) + sizeof(Excitation) + nroot * sizeof(T);
  }

  // A row of `coefficients` belongs to one source.
  Accumulator(const Team& team, const Sources<T>& sources, const T* coefficients, std::size_t nroot,
              std::size_t capacity)
      : team_(team),
        sources_(sources),
        coefficients_(coefficients),
        nroot_(nroot),
        capacity_(capacity) {}

  std::size_t terms = 0;

  // Starts a part, or the slice of it whose keys give `slice` modulo `slices`, a power of two.
  void reset(std::size_t expected, Key slice, Key slices) {
    slice_ = slice, slices_ = slices;
    size_ = inside_ = 1;
    resize(std::min(expected, capacity_));
  }

  // The determinants of the space itself, which come before any term.
  void exclude(std::uint32_t begin, std::uint32_t end) {
    for (auto s = begin; s < end; ++s) {
      if (!in_slice(sources_[s].key)) continue;
      make_room();
      const Term<T> self{sources_[s].key, T{}, {s, 0, 0, 0, 0}};
      std::uint32_t entry;
      look_up(&self, 1, &entry);
    }
    inside_ = size_;
  }

  KeyTable table() const { return {slots_.data(), mask_}; }

  [[gnu::noinline]] void take(Term<T>* batch, std::size_t count) {
    if (slices_ > 1) {
      const std::size_t all = std::exchange(count, 0);
      for (std::size_t k = 0; k < all; ++k) {
        batch[count] = batch[k];
        count += in_slice(batch[k].key);
      }
    }
    if (++batches_ % 1024 == 0) poll(team_);
    terms += count;
    make_room();
    std::uint32_t entries[kBatch];
    look_up(batch, count, entries);
    with_roots([&](auto nroot) {
      for (std::size_t k = 0; k < count; ++k) {
        T* __restrict sums = &sums_[entries[k] * nroot];
        const T* coefficients = coefficients_ + batch[k].excitation.source * nroot;
        const T element = batch[k].element;
        for (std::size_t r = 0; r < nroot; ++r) sums[r] += element * coefficients[r];
      }
    });
  }

  std::size_t size() const { return size_ - inside_; }

  // Adds |<I|H|root>|^2 / (E - H_II) to `corrections`, and raises `amplitudes` to the largest
  // squared first-order coefficient.
  void finish(const double* energies, double* corrections, double* amplitudes) const {
    constexpr double kTiny = 1e-24;  // keeps 0 / 0 at zero
    const Excitation* excitations = &excitations_[inside_];
    double diagonals[kBatch];
    for (std::size_t done = 0; done < size(); done += kBatch) {
      const std::size_t count = std::min(kBatch, size() - done);
      sources_.for_each_diagonal(
          count, [&](std::size_t k) -> const Excitation& { return excitations[done + k]; },
          [&](std::size_t k, double diagonal) { diagonals[k] = diagonal; });
      with_roots([&](auto nroot) {
        for (std::size_t r = 0; r < nroot; ++r) {
          const T* sums = &sums_[(inside_ + done) * nroot + r];
          double energy = 0, largest = amplitudes[r];
#pragma omp simd reduction(+ : energy) reduction(max : largest)
          for (std::size_t k = 0; k < count; ++k) {
            const double gap = energies[r] - diagonals[k];
            const double amplitude = square(sums[k * nroot]) / (gap * gap + kTiny);
            energy += amplitude * gap;
            largest = amplitude > largest ? amplitude : largest;
          }
          corrections[r] += energy, amplitudes[r] = largest;
        }
      });
    }
  }

 private:
  static constexpr Key kNumber = (1 << 24) - 1;

  template <class Body>
  void with_roots(Body&& body) const {
    if (nroot_ == 1) return body(std::integral_constant<std::size_t, 1>());
    if (nroot_ == 2) return body(std::integral_constant<std::size_t, 2>());
    if (nroot_ == 3) return body(std::integral_constant<std::size_t, 3>());
    if (nroot_ == 4) return body(std::integral_constant<std::size_t, 4>());
    body(nroot_);
  }

  bool in_slice(Key key) const { return (key >> 44 & (slices_ - 1)) == slice_; }

  // The hot loop. New and known determinants take the same path; only a collision branches.
  void look_up(const Term<T>* batch, std::size_t count, std::uint32_t* entries) {
    Key* const slots = slots_.data();
    Excitation* const excitations = excitations_.data();
    const Key mask = mask_;
    std::size_t size = size_;
    for (std::size_t k = 0; k < count; ++k) {
      const Key key = batch[k].key;
      Key place = key & mask, slot = slots[place];
      while (std::min(slot, (slot ^ key) & ~kNumber)) slot = slots[place = (place + 1) & mask];
      const Key fresh = !slot;
      slots[place] = slot |= -fresh & ((key & ~kNumber) | size);
      entries[k] = slot & kNumber;
      __builtin_prefetch(&sums_[entries[k] * nroot_]);
      excitations[size] = batch[k].excitation;
      size += fresh;
    }
    std::fill(&sums_[size_ * nroot_], &sums_[size * nroot_], T{});
    size_ = size;
  }

  void make_room() {
    if (size_ > capacity_) throw Overflow{};
    if (2 * size_ > mask_ + 1) resize(std::min(size_, capacity_));
  }

  template <class Item>
  static void grow(Buffer<Item>& buffer, std::size_t size, std::size_t kept) {
    if (buffer.size() >= size) return;
    Buffer<Item> larger(size);
    std::copy_n(buffer.data(), std::min(kept, buffer.size()), larger.data());
    buffer = std::move(larger);
  }

  // The table is between a quarter and a half full when it holds `entries`.
  void resize(std::size_t entries) {
    for (mask_ = 4 * kBatch - 1; mask_ < 2 * entries;) mask_ = 2 * mask_ + 1;
    const std::size_t room = std::min(capacity_, (mask_ + 1) / 2) + kBatch + 1;
    grow(excitations_, room, size_);
    grow(sums_, room * nroot_, size_ * nroot_);
    slots_.reserve(mask_ + 1);
    std::fill_n(slots_.data(), mask_ + 1, 0);
    for (std::size_t entry = 1; entry < size_; ++entry) {
      const Key key = sources_.key(excitations_[entry]);
      Key place = key & mask_;
      while (slots_[place]) place = (place + 1) & mask_;
      slots_[place] = (key & ~kNumber) | entry;
    }
  }

  const Team& team_;
  const Sources<T>& sources_;
  const T* coefficients_;
  std::size_t nroot_, capacity_, size_ = 1, inside_ = 1, batches_ = 0;
  Key mask_ = 0, slice_ = 0, slices_ = 1;
  Buffer<Key> slots_;
  Buffer<Excitation> excitations_;
  Buffer<T> sums_;
};

}  // namespace icipt2
