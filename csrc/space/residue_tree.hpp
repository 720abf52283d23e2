// A split of the residues of a space into buckets, by the Kramers pairs of their highest electrons.
//
// Spaces are sorted by the same pairs, so the determinants behind a bucket are a few runs of
// neighbours. A bucket is therefore grouped, and later multiplied, inside the cache, and no thread
// or rank needs to look at the determinants of another's.
#pragma once

#include <numeric>
#include <vector>

#include "space/space.hpp"

namespace icipt2 {

// Residues of a run of determinants. Electrons are counted from the highest: those at `taken` are
// out, and the rest of what is to be removed is any of those from `free` on.
struct Lead {
  std::uint32_t begin, end, bucket;
  std::uint16_t free, ntaken, taken[2];
};

// Writes the occupied spinors of a determinant, the highest first.
inline void list_descending(const Word* bits, int nword, int nelec, Spinor* electrons) {
  electrons += nelec;
  for_each_occupied(bits, nword, [&](int p) { *--electrons = p; });
}

class ResidueTree {
 public:
  // The buckets are about equal in a fixed sample of the residues, and ascend in the order of
  // configurations.
  ResidueTree(const Team& team, const Determinants& space, int removed, std::size_t wanted)
      : space_(space),
        nelec_(count_electrons(space)),
        removed_(removed),
        length_(nelec_ - removed),
        npair_(32 * space.nword) {
    if (wanted < 2 || length_ < 1) return;
    std::vector<Sample> samples(kSamples * wanted), scratch(samples.size());
    const Buffer<Spinor> electrons(samples.size() * nelec_);
    parallel_ranges(team, samples.size(), kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) {
        const Key random = scramble(k);
        const int n = nelec_, x = (random & 0xffff) % n;
        const int y = removed == 1 ? n : (x + 1 + (random >> 16 & 0xffff) % (n - 1)) % n;
        // One from each stretch of the space, so that it is read in order.
        const std::size_t chosen = (k * space.size + (random >> 32) % space.size) / samples.size();
        list_descending(space[chosen], space.nword, n, &electrons[k * n]);
        samples[k] = {&electrons[k * n], std::min(x, y), std::max(x, y), 0};
      }
    });
    root_ = grow(samples.data(), samples.data() + samples.size(), scratch.data(), 0);
  }

  std::size_t buckets() const { return buckets_; }

  // Cuts off the branches that lead to no wanted bucket, which then have no leads.
  template <class Test>
  void keep(Test&& wanted) {
    root_ = pruned(root_, wanted);
  }

  // Calls visit(Lead) for the determinants begin..end, run by run.
  template <class Visit>
  void for_each_lead(std::size_t begin, std::size_t end, Visit&& visit) const {
    std::vector<Lead> leads;
    SpinorList row;
    for (std::size_t first = begin, last; first < end; first = last) {
      list_descending(space_[first], space_.nword, nelec_, row.data());
      leads.clear();
      const int seen = walk(row.data(), root_, Lead{}, leads);
      last = seen ? end_of_run(first, end, row[seen - 1] & ~1) : end;
      for (Lead& lead : leads) lead.begin = first, lead.end = last, visit(lead);
    }
  }

 private:
  using Node = std::int32_t;                  // a row of children_, or the complement of a bucket
  static constexpr Node kCut = INT32_MIN;     // in place of a branch that is not wanted
  static constexpr std::size_t kSamples = 8;  // a bucket

  struct Sample {
    const Spinor* electrons;
    int x, y, pair;  // the places taken out, and the pair at the depth under view
  };

  // Whether two determinants have one configuration from the spinor `lowest` on.
  bool alike(std::size_t first, std::size_t second, int lowest) const {
    const Word *a = space_[first], *b = space_[second];
    Word difference =
        (configuration(a[lowest / 64]) ^ configuration(b[lowest / 64])) >> lowest % 64;
    for (int w = lowest / 64 + 1; w < space_.nword; ++w)
      difference |= configuration(a[w]) ^ configuration(b[w]);
    return !difference;
  }

  // The first determinant that is not `alike` the one at `first`. The steps double, then halve.
  std::size_t end_of_run(std::size_t first, std::size_t end, int lowest) const {
    const auto within = [&](std::size_t k) { return k < end && alike(first, k, lowest); };
    std::size_t last = first, step = 1;
    for (; within(last + step); step *= 2) last += step;
    while (step /= 2) last += step * within(last + step);
    return last + 1;
  }

  template <class Test>
  Node pruned(Node node, Test&& wanted) {
    if (node < 0) return wanted(~node) ? node : kCut;
    bool any = false;
    for (int pair = 0; pair < npair_; ++pair) {
      Node& child = children_[node * npair_ + pair];
      any |= (child = pruned(child, wanted)) != kCut;
    }
    return any ? node : kCut;
  }

  Node grow(Sample* begin, Sample* end, Sample* scratch, int depth) {
    const Node node = children_.size() / npair_;
    children_.resize(children_.size() + npair_);
    std::vector<std::uint32_t> next(npair_ + 1);
    for (Sample* s = begin; s < end; ++s) {
      const int place = depth + (depth >= s->x);
      s->pair = s->electrons[place + (place >= s->y)] / 2;
      ++next[s->pair + 1];
    }
    std::partial_sum(next.begin(), next.end(), next.begin());
    for (Sample* s = begin; s < end; ++s) scratch[next[s->pair]++] = *s;
    std::copy_n(scratch, end - begin, begin);
    for (int pair = 0; pair < npair_; ++pair) {
      Sample* const first = begin;
      while (begin < end && begin->pair == pair) ++begin;
      const std::size_t count = begin - first;
      Node child;
      if (count > 2 * kSamples && depth + 1 < length_) {
        child = grow(first, begin, scratch, depth + 1);
      } else {
        if (filled_ && filled_ + count / 2 >= kSamples) ++buckets_, filled_ = 0;
        filled_ += count;
        child = ~static_cast<Node>(buckets_ - 1);
      }
      children_[node * npair_ + pair] = child;
    }
    return node;
  }

  // Returns how many of the highest electrons have been looked at.
  int walk(const Spinor* row, Node node, Lead lead, std::vector<Lead>& leads) const {
    if (node < 0) {
      lead.bucket = ~node;
      if (node != kCut) leads.push_back(lead);
      return lead.free;
    }
    // The next electron stays in the residue, or else it is taken out and the one after stays.
    for (int seen = 0;; lead.taken[lead.ntaken++] = lead.free - 1) {
      const Node child = children_[node * npair_ + row[lead.free++] / 2];
      seen = std::max(seen, walk(row, child, lead, leads));
      if (lead.ntaken == removed_) return seen;
    }
  }

  Determinants space_;
  int nelec_, removed_, length_, npair_;
  Node root_ = ~0;
  std::vector<Node> children_;
  std::size_t buckets_ = 1, filled_ = 0;
};

}  // namespace icipt2
