// A split of the residues of a space into buckets, by the Kramers pairs of their highest electrons.
//
// Spaces are sorted by the same pairs, so the determinants behind a bucket are a few runs of
// neighbours. A bucket is therefore grouped, and later multiplied, inside the cache, and no thread
// or rank needs to look at the determinants of another's.
#pragma once

#include <vector>

#include "space/space.hpp"

namespace icipt2 {

// Residues of a run of determinants. Electrons are counted from the highest: those at `taken` are
// out, and the rest of what is to be removed is any of those from `free` on.
struct Lead {
  std::uint32_t begin, end, bucket;
  std::uint16_t free, ntaken, taken[2];
};

class ResidueTree {
 public:
  // `electrons` has a descending row of `nelec` for each determinant. The buckets are about equal
  // in a fixed sample of the residues, and ascend in the order of configurations.
  ResidueTree(const Spinor* electrons, std::size_t size, int nelec, int removed, int npair,
              std::size_t wanted)
      : electrons_(electrons),
        nelec_(nelec),
        removed_(removed),
        length_(nelec - removed),
        npair_(npair) {
    if (wanted < 2 || length_ < 1) return;
    std::vector<Sample> samples(kSamples * wanted);
    for (std::size_t k = 0; k < samples.size(); ++k) {
      const Key random = scramble(k);
      const int x = (random & 0xffff) % nelec;
      const int y = removed == 1 ? nelec : (x + 1 + (random >> 16 & 0xffff) % (nelec - 1)) % nelec;
      samples[k] = {electrons + (random >> 32) % size * nelec, std::min(x, y), std::max(x, y), 0};
    }
    root_ = grow(samples.data(), samples.data() + samples.size(), 0);
  }

  std::size_t buckets() const { return buckets_; }

  // Calls visit(Lead) for the determinants begin..end, run by run.
  template <class Visit>
  void for_each_lead(std::size_t begin, std::size_t end, Visit&& visit) const {
    std::vector<Lead> leads;
    for (std::size_t first = begin, last; first < end; first = last) {
      const Spinor* row = electrons_ + first * nelec_;
      leads.clear();
      walk(row, root_, Lead{}, leads);
      int seen = 0;
      for (const Lead& lead : leads) seen = std::max<int>(seen, lead.free);
      const auto alike = [](Spinor p, Spinor q) { return p / 2 == q / 2; };
      for (last = first + 1;
           last < end && std::equal(row, row + seen, electrons_ + last * nelec_, alike);)
        ++last;
      for (Lead& lead : leads) lead.begin = first, lead.end = last, visit(lead);
    }
  }

 private:
  using Node = std::int32_t;                  // a row of children_, or the complement of a bucket
  static constexpr std::size_t kSamples = 8;  // a bucket

  struct Sample {
    const Spinor* electrons;
    int x, y, pair;  // the places taken out, and the pair at the depth under view
  };

  Node grow(Sample* begin, Sample* end, int depth) {
    const Node node = children_.size() / npair_;
    children_.resize(children_.size() + npair_);
    for (Sample* s = begin; s < end; ++s) {
      const int place = depth + (depth >= s->x);
      s->pair = s->electrons[place + (place >= s->y)] / 2;
    }
    std::sort(begin, end, [](const Sample& a, const Sample& b) { return a.pair < b.pair; });
    for (int pair = 0; pair < npair_; ++pair) {
      Sample* const first = begin;
      while (begin < end && begin->pair == pair) ++begin;
      const std::size_t count = begin - first;
      Node child;
      if (count > 2 * kSamples && depth + 1 < length_) {
        child = grow(first, begin, depth + 1);
      } else {
        if (filled_ && filled_ + count / 2 >= kSamples) ++buckets_, filled_ = 0;
        filled_ += count;
        child = ~static_cast<Node>(buckets_ - 1);
      }
      children_[node * npair_ + pair] = child;
    }
    return node;
  }

  void walk(const Spinor* row, Node node, Lead lead, std::vector<Lead>& leads) const {
    if (node < 0) {
      lead.bucket = ~node;
      return leads.push_back(lead);
    }
    // The next electron stays in the residue, or else it is taken out and the one after stays.
    for (;; lead.taken[lead.ntaken++] = lead.free - 1) {
      const Node child = children_[node * npair_ + row[lead.free++] / 2];
      walk(row, child, lead, leads);
      if (lead.ntaken == removed_) return;
    }
  }

  const Spinor* electrons_;
  int nelec_, removed_, length_, npair_;
  Node root_ = ~0;
  std::vector<Node> children_;
  std::size_t buckets_ = 1, filled_ = 0;
};

}  // namespace icipt2
