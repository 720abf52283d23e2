// Items gathered and sorted into buckets by all threads, in an order that does not depend on them.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "buffer.hpp"
#include "parallel.hpp"

namespace icipt2 {

inline constexpr std::size_t kChunk = 2048;  // items per task, where each costs little

// The ith of a fixed sequence of numbers that look random (SplitMix64).
constexpr std::uint64_t scramble(std::uint64_t i) {
  std::uint64_t value = (i + 1) * 0x9e3779b97f4a7c15;
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
  return value ^ (value >> 31);
}

template <class Item>
Buffer<Item> concatenate(const Team& team, const std::vector<std::vector<Item>>& pieces) {
  std::vector<std::size_t> starts{0};
  for (const auto& piece : pieces) starts.push_back(starts.back() + piece.size());
  Buffer<Item> whole(starts.back());
  parallel_for(team, pieces.size(), [&](std::size_t k, int) {
    std::copy(pieces[k].begin(), pieces[k].end(), whole.data() + starts[k]);
  });
  return whole;
}

// What emit(begin, end, vector&) appends for consecutive ranges of `count` indices.
template <class Item, class Emit>
Buffer<Item> collect(const Team& team, std::size_t count, Emit&& emit) {
  std::vector<std::vector<Item>> pieces(chunk_count(count, kChunk));
  parallel_ranges(team, count, kChunk, [&](std::size_t begin, std::size_t end, int) {
    std::vector<Item> piece;
    emit(begin, end, piece);
    pieces[begin / kChunk] = std::move(piece);
  });
  return concatenate(team, pieces);
}

template <class Test>
std::size_t count_where(const Team& team, std::size_t count, Test&& test) {
  std::atomic<std::size_t> total{0};
  parallel_ranges(team, count, 8 * kChunk, [&](std::size_t begin, std::size_t end, int) {
    std::size_t passed = 0;
    for (auto k = begin; k < end; ++k) passed += test(k);
    total += passed;
  });
  return total;
}

template <class Item>
struct Buckets {
  Buffer<Item> items;
  std::vector<std::size_t> starts;

  std::size_t size() const { return starts.size() - 1; }
  Item* begin(std::size_t bucket) const { return items.data() + starts[bucket]; }
  Item* end(std::size_t bucket) const { return items.data() + starts[bucket + 1]; }
};

// A stable counting sort of item(k), k < count, by bucket_of(k) < buckets.
template <class Item, class BucketOf, class Get>
Buckets<Item> distribute(const Team& team, std::size_t count, std::size_t buckets,
                         BucketOf&& bucket_of, Get&& item) {
  const std::size_t chunk = std::max({2 * kChunk, 8 * buckets, count / 512});
  const std::size_t chunks = chunk_count(count, chunk), stride = buckets + 16;
  const Buffer<std::size_t> cursors(chunks * stride);
  parallel_ranges(team, count, chunk, [&](std::size_t begin, std::size_t end, int) {
    std::size_t* sizes = &cursors[begin / chunk * stride];
    std::fill_n(sizes, buckets, 0);
    for (auto k = begin; k < end; ++k) ++sizes[bucket_of(k)];
  });
  Buckets<Item> result{Buffer<Item>(count), std::vector<std::size_t>(buckets + 1)};
  std::vector<std::size_t>& starts = result.starts;
  parallel_ranges(team, buckets, 256, [&](std::size_t begin, std::size_t end, int) {
    for (std::size_t c = 0; c < chunks; ++c) {
      for (auto b = begin; b < end; ++b)
        starts[b + 1] += std::exchange(cursors[c * stride + b], starts[b + 1]);
    }
  });
  for (std::size_t b = 0; b < buckets; ++b) starts[b + 1] += starts[b];
  parallel_ranges(team, count, chunk, [&](std::size_t begin, std::size_t end, int) {
    std::size_t* cursor = &cursors[begin / chunk * stride];
    for (auto k = begin; k < end; ++k) {
      const std::size_t bucket = bucket_of(k);
      result.begin(bucket)[cursor[bucket]++] = item(k);
    }
  });
  return result;
}

// The first step of a sample sort of item(k), k < count: buckets of about kChunk items, ascending
// by `less`. Items that it cannot tell apart share a bucket.
template <class Item, class Get, class Less>
Buckets<Item> split_by_order(const Team& team, std::size_t count, Get&& item, Less&& less) {
  constexpr std::size_t kSamples = 4;  // a bucket
  const std::size_t buckets = std::min<std::size_t>(count / kChunk + 1, 4096);
  std::vector<Item> sample, splitters;
  for (std::size_t k = 0; buckets > 1 && k < kSamples * buckets; ++k)
    sample.push_back(item(scramble(k) % count));
  std::sort(sample.begin(), sample.end(), less);
  for (std::size_t b = 1; b < buckets; ++b) splitters.push_back(sample[kSamples * b]);
  const Buffer<std::uint16_t> chosen(count);
  parallel_ranges(team, count, kChunk, [&](std::size_t begin, std::size_t end, int) {
    for (auto k = begin; k < end; ++k) {
      chosen[k] =
          std::upper_bound(splitters.begin(), splitters.end(), item(k), less) - splitters.begin();
    }
  });
  return distribute<Item>(team, count, buckets, [&](std::size_t k) { return chosen[k]; }, item);
}

}  // namespace icipt2
