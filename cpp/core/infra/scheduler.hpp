// Threads that are joined before a call returns, stop on request and reduce in a fixed order.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <exception>
#include <functional>
#include <map>
#include <mutex>
#include <optional>

namespace walshkde {

class ThreadPool;

struct Job {
  std::size_t threads = 1;
  // Runs on the calling thread a few times a second, with the share done. It throws to cancel.
  std::function<void(double)> poll;
  // Threads to reuse. If null, each pass starts its own.
  ThreadPool* pool = nullptr;

  [[nodiscard]] Job on_one_thread() const { return {1, poll}; }
};

struct Range {
  std::size_t begin;
  std::size_t end;
};

// Hands out `items` in ranges whose bounds depend on `item_cost` (rough CPU cycles) but never on
// the number of threads.
class Scheduler {
 public:
  class Worker {
   public:
    std::optional<Range> next();
    // Lets a long range notice a cancellation.
    void checkpoint();
    // Has `merge` run after those of all earlier ranges: maybe later and on another thread, so it
    // must own the range's results. Call it for every range or for none.
    void in_order(std::function<void()> merge);

   private:
    friend class Scheduler;
    Worker(Scheduler& scheduler, bool leads) : scheduler_(scheduler), leads_(leads) {}
    void wait_until(const std::function<bool()>& ready);

    Scheduler& scheduler_;
    bool leads_;
    std::size_t task_ = 0;
  };

  Scheduler(const Job& job, std::size_t items, double item_cost, double merge_cost = 0);
  // Calls `work` once on each thread, and rethrows the first exception of any.
  void run(const std::function<void(Worker&)>& work);

 private:
  void attempt(const std::function<void()>& action);

  const Job& job_;
  std::size_t items_;
  std::size_t range_size_;
  std::size_t tasks_;
  std::atomic<std::size_t> next_task_{0};
  std::atomic<bool> stopped_{false};
  std::mutex mutex_;
  std::condition_variable changed_;
  std::map<std::size_t, std::function<void()>> merges_;
  std::size_t merged_ = 0;
  // Pool threads that are done. The pool counts them too, but waiting on it would not poll.
  std::atomic<std::size_t> finished_{0};
  std::exception_ptr failure_;
};

// For loops that need no state of their own.
template <class Body>
void parallel_for(const Job& job, std::size_t items, double item_cost, Body body) {
  Scheduler(job, items, item_cost).run([&](Scheduler::Worker& worker) {
    while (const auto range = worker.next()) {
      for (std::size_t item = range->begin; item < range->end; ++item) body(item);
    }
  });
}

// For steps that must follow each other. Each gets a job of its own for the threads within it.
void run_in_sequence(const Job& job, std::size_t steps,
                     const std::function<void(std::size_t, const Job&)>& step);

}  // namespace walshkde
