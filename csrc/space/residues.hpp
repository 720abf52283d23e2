// The connections inside a space. Two determinants are coupled by a k-electron operator only if
// they leave the same residue when k electrons are taken out, so grouping by residue finds every
// coupled pair, and no other, without a search.
#pragma once

#include <vector>

#include "scalar.hpp"
#include "space/residue_tree.hpp"
#include "space/subset.hpp"

namespace icipt2 {

// |determinant> = p+ q+ |residue>, the order of p and q giving the sign. For one electron it is
// p+ |residue> times (-1)^q.
struct Member {
  std::uint32_t determinant;  // among those of the shard
  Spinor p, q;
};

struct Family {
  std::uint32_t size : 31;
  // Counts half, since a search that uses time reversal keeps both this residue and its partner.
  std::uint32_t halved : 1;
};

// Families of determinants with one residue each; `members` lists them one after another.
struct Shard {
  std::vector<std::uint32_t> determinants;  // ascending places in the space
  std::vector<Family> families;
  std::vector<Member> members;
};

struct ResidueSettings {
  int removed = 2;
  bool mirrored = false;  // keep one residue of each Kramers couple
  unsigned smallest = 2;  // the smallest family kept
};

// An additive key: the high half is alike for Kramers partners, and the low half opposite.
inline constexpr auto kResidueKeys = [] {
  std::array<Key, kMaxSpinors> keys{};
  for (int p = 0; p < kMaxSpinors; ++p) {
    const Key random = kSpinorKeys[p & ~1], odd = random & 0xffffffff;
    keys[p] = p & 1 ? random - 2 * odd : random;
  }
  return keys;
}();

// Divides the families of this rank into shards, which are found one by one.
class ResidueSearch {
 public:
  // What a thread needs to find a shard, kept from one to the next.
  class alignas(64) Workspace {
    friend ResidueSearch;
    struct Record {
      Key key;
      std::uint32_t determinant, spinors;  // p and q as one number, which is written in one step
      Member member() const { return {determinant, Spinor(spinors), Spinor(spinors >> 16)}; }
    };
    std::vector<Record> records;
    std::vector<Word> residues;
    std::vector<std::uint32_t> picks, visited, slots, heads, sizes, order, renumbered;
    Shard shard;
  };

  ResidueSearch(const Team& team, const Determinants& space, const ResidueSettings& settings)
      : space_(space), settings_(settings), nelec_(count_electrons(space)), visited_(space.size) {
    if (nelec_ >= settings.removed) plan(team);
    if (team.ranks == 1) visited_.add(0, space.size);
    for (std::size_t k = 0; team.ranks > 1 && k < leads_.items.size(); ++k)
      visited_.add(leads_.items[k].begin, leads_.items[k].end);
    visited_.number();
    electrons_.reserve(visited_.size() * nelec_), keys_.reserve(visited_.size());
    visited_.for_each(team, [&](std::size_t k, std::size_t place) {
      Spinor* electron = electrons_.data() + (place + 1) * nelec_;
      Key key = 0;
      for_each_occupied(space[k], space.nword,
                        [&](int p) { *--electron = p, key += kResidueKeys[p]; });
      keys_[place] = key;
    });
  }

  std::size_t shards() const { return tasks_.size(); }

  // The determinants that this rank's shards can hold.
  const Subset& visited() const { return visited_; }

  std::size_t bytes() const {
    return electrons_.size() * sizeof(Spinor) + keys_.size() * sizeof(Key) +
           leads_.items.size() * sizeof(Lead);
  }

  // The shard lives in the workspace, until that is used again.
  const Shard& find(std::size_t index, Workspace& workspace) const {
    group(list(tasks_[index], workspace), workspace);
    return workspace.shard;
  }

 private:
  using Record = Workspace::Record;
  static constexpr int kAhead = 6;  // leads
  static constexpr std::uint32_t kFirstSlices = 8;
  static constexpr std::size_t kRounds = 24;  // of dealing buckets, to even out the ranks' loads

  struct Task {
    std::uint32_t bucket, slice, slices;
  };

  // The rank of each bucket, or -1 for one that all share by slices. Neighbours go to one rank,
  // since they draw on the same determinants; but fewer of them among the lowest residues, which
  // have by far the largest families.
  static std::vector<int> owners(std::size_t buckets, std::size_t ranks) {
    const std::size_t shared = buckets < 8 * ranks ? 2 * ranks : 1;
    std::vector<int> owner(std::min(shared, buckets), -1);
    for (std::size_t turn = 0; owner.size() < buckets; ++turn) {
      const std::size_t round = turn / ranks;
      const std::size_t length = 1 + std::min(round / 2, buckets / (kRounds * ranks));
      owner.insert(owner.end(), length, (turn + scramble(round)) % ranks);
    }
    return owner;
  }

  // This rank's tasks, and the leads of their buckets.
  void plan(const Team& team) {
    const double each = settings_.removed == 1 ? nelec_ : 0.5 * nelec_ * (nelec_ - 1);
    const double records = each * space_.size / (settings_.mirrored ? 2 : 1);
    // The records of a bucket: few enough for the cache, and for dozens of buckets on each rank.
    const double size =
        std::clamp(records / 64 / team.ranks, team.ranks > 1 ? 600.0 : 3000.0, 12000.0);
    ResidueTree tree(team, space_, settings_.removed, records / size);
    const std::vector<int> owner = owners(tree.buckets(), team.ranks);
    const auto mine = [&](std::size_t b) { return owner[b] < 0 || owner[b] == team.rank; };
    for (std::uint32_t bucket = 0; bucket < tree.buckets(); ++bucket) {
      const std::uint32_t own = bucket || records < 1e4 ? 1 : kFirstSlices;
      const std::uint32_t ranks = owner[bucket] < 0 ? team.ranks : 1;
      for (std::uint32_t k = 0; mine(bucket) && k < own; ++k)
        tasks_.push_back({bucket, k * ranks + team.rank % ranks, own * ranks});
    }
    tree.keep(mine);
    const auto leads = collect<Lead>(team, space_.size, [&](auto begin, auto end, auto& piece) {
      tree.for_each_lead(begin, end, [&](const Lead& lead) { piece.push_back(lead); });
    });
    leads_ = distribute<Lead>(
        team, leads.size(), tree.buckets(), [&](std::size_t k) { return leads[k].bucket; },
        [&](std::size_t k) { return leads[k]; });
  }

  // Appends the places x < y of the electrons to take out, as x << 16 | y; for one, x is y.
  void add_picks(const Lead& lead, std::vector<std::uint32_t>& picks) const {
    const int left = settings_.removed - lead.ntaken;
    const auto add = [&](std::uint32_t x, std::uint32_t y) { picks.push_back(x << 16 | y); };
    if (!left) return add(lead.taken[0], lead.taken[lead.ntaken - 1]);
    for (int y = lead.free; y < nelec_; ++y) {
      if (left == 1) add(lead.ntaken ? lead.taken[0] : y, y);
      for (int x = lead.free; left == 2 && x < y; ++x) add(x, y);
    }
  }

  // The runs of a large space are short, and lie far apart.
  void prefetch(std::size_t determinant) const {
    const std::size_t place = visited_.place(determinant);
    __builtin_prefetch(&electrons_[place * nelec_]), __builtin_prefetch(&keys_[place]);
    __builtin_prefetch(&electrons_[place * nelec_] + 32), __builtin_prefetch(space_[determinant]);
  }

  // The keys of the residues that a task keeps: bounds on their high and on their low half.
  struct Wanted {
    std::uint32_t first, span, highest;
    bool operator()(Key key) const {
      return (std::uint32_t(key >> 32) - first <= span) & (std::uint32_t(key) <= highest);
    }
  };

  // The hot loop. A record that is not wanted is overwritten, which needs no branch.
  template <bool kTwo>
  [[gnu::noinline]] Record* add_records(std::size_t begin, std::size_t end, const Wanted wanted,
                                        Workspace& w, Record* next) const {
    const std::uint32_t *const picks = w.picks.data(), *const last = picks + w.picks.size();
    for (std::size_t k = begin, place = visited_.place(begin); k < end; ++k, ++place) {
      const Spinor* const electrons = &electrons_[place * nelec_];
      const Key whole = keys_[place];
      const auto number = static_cast<std::uint32_t>(w.visited.size());
      w.visited.push_back(k);
      for (const std::uint32_t* pick = picks; pick < last; ++pick) {
        const unsigned x = *pick >> 16, y = *pick & 0xffff;
        const std::uint32_t both = electrons[y] | (kTwo ? electrons[x] : x & 1) << 16;
        const Key key = whole - kResidueKeys[both & 0xffff] - (kTwo ? kResidueKeys[both >> 16] : 0);
        // Taking out two electrons gives the sign (-1)^(x + y + 1), and one (-1)^x.
        const unsigned turn = kTwo ? 16 * (x + y + 1) & 31 : 0;
        *next = {key, number, both << turn | both >> (-turn & 31)};
        next += wanted(key);
      }
    }
    return next;
  }

  // Writes the records of a task, and returns their number.
  std::size_t list(const Task& task, Workspace& w) const {
    const auto start = [&](Key slice) { return std::uint32_t((slice << 32) / task.slices); };
    const Wanted wanted{start(task.slice), start(task.slice + 1) - start(task.slice) - 1,
                        settings_.mirrored ? 1u << 31 : ~0u};
    const auto add = settings_.removed == 2 ? &ResidueSearch::add_records<true>
                                            : &ResidueSearch::add_records<false>;
    std::size_t count = 0;
    w.visited.clear();
    for (const Lead *lead = leads_.begin(task.bucket), *last = leads_.end(task.bucket);
         lead < last;) {
      const std::uint32_t begin = lead->begin, end = lead->end;
      if (last - lead > kAhead) prefetch(lead[kAhead].begin);
      for (w.picks.clear(); lead < last && lead->begin == begin; ++lead) add_picks(*lead, w.picks);
      const std::size_t most = count + (end - begin) * w.picks.size();
      if (w.records.size() < most) w.records.resize(count + most);
      count = (this->*add)(begin, end, wanted, w, w.records.data() + count) - w.records.data();
    }
    return count;
  }

  // For each record the first one of its family, and for that one the family's size. Keys only
  // choose the slot: whole residues are compared, a new one with itself, which needs no branch.
  template <class Count>
  void find_heads(std::size_t count, Count nword, Workspace& w) const {
    int shift = 58;
    while ((Key{1} << (64 - shift)) < 4 * count) --shift;
    const std::size_t mask = ~Key{0} >> shift;
    w.slots.assign(mask + 1, ~0u), w.heads.resize(count), w.sizes.assign(count, 0);
    w.residues.resize(count * nword);
    const Record* const records = w.records.data();
    Word* const residues = w.residues.data();
    const Word two = settings_.removed == 2;
    for (std::size_t r = 0; r < count; ++r) {
      const auto [determinant, p, q] = records[r].member();
      const Word* bits = space_.data + std::size_t{w.visited[determinant]} * nword;
      for (int word = 0; word < nword; ++word) {
        residues[r * nword + word] =
            bits[word] ^ Word(p / 64 == word) << p % 64 ^ (two & (q / 64 == word)) << q % 64;
      }
    }
    std::uint32_t *const slots = w.slots.data(), *const heads = w.heads.data();
    for (std::uint32_t r = 0; r < count; ++r) {
      for (std::size_t place = records[r].key * 0x9e3779b97f4a7c15 >> shift;;
           place = (place + 1) & mask) {
        const std::size_t head = std::min(slots[place], r);
        Word difference = 0;
        for (int word = 0; word < nword; ++word)
          difference |= residues[head * nword + word] ^ residues[std::size_t{r} * nword + word];
        if (__builtin_expect(difference != 0, 0)) continue;
        slots[place] = heads[r] = head;
        break;
      }
    }
    for (std::size_t r = 0; r < count; ++r) ++w.sizes[heads[r]];
  }

  void group(std::size_t count, Workspace& w) const {
    with_small(space_.nword, [&](auto nword) { find_heads(count, nword, w); });
    // Families of one size are made neighbours, so that the loops over them are predicted.
    constexpr std::uint32_t kLargest = 32;
    std::uint32_t next[kLargest + 1] = {}, families = 0, used = 0;
    std::uint32_t* const heads = w.slots.data();
    for (std::uint32_t r = 0; r < count; ++r)
      heads[families] = r, families += w.sizes[r] >= settings_.smallest;
    for (std::uint32_t f = 0; f < families; ++f) ++next[std::min(w.sizes[heads[f]], kLargest)];
    for (auto& start : next) used += std::exchange(start, used);
    w.order.resize(families);
    for (std::uint32_t f = 0; f < families; ++f)
      w.order[next[std::min(w.sizes[heads[f]], kLargest)]++] = heads[f];

    Shard& shard = w.shard;
    std::uint32_t* const cursors = w.slots.data();
    std::fill_n(cursors, count, ~0u);
    shard.families.resize(families);
    used = 0;
    for (std::uint32_t f = 0; f < families; ++f) {
      const std::uint32_t r = w.order[f];
      shard.families[f] = {w.sizes[r], settings_.mirrored && !(w.records[r].key << 33)};
      cursors[r] = std::exchange(used, used + w.sizes[r]);
    }
    shard.members.resize(used + 1);
    w.renumbered.assign(w.visited.size(), 0);
    for (std::uint32_t r = 0; r < count; ++r) {
      std::uint32_t& cursor = cursors[w.heads[r]];
      const bool kept = cursor < used;
      shard.members[std::min(cursor, used)] = w.records[r].member();
      w.renumbered[w.records[r].determinant] |= kept;
      cursor += kept;
    }
    shard.members.pop_back();

    std::uint32_t involved = 0;
    shard.determinants.resize(w.visited.size());
    for (std::size_t k = 0; k < w.visited.size(); ++k) {
      shard.determinants[involved] = w.visited[k];
      involved += std::exchange(w.renumbered[k], involved);
    }
    shard.determinants.resize(involved);
    for (Member& member : shard.members) member.determinant = w.renumbered[member.determinant];
  }

  Determinants space_;
  ResidueSettings settings_;
  int nelec_;
  Subset visited_;
  Buffer<Spinor> electrons_;  // by visited determinant, descending
  Buffer<Key> keys_;
  Buckets<Lead> leads_;
  std::vector<Task> tasks_;
};

}  // namespace icipt2
