; The side of a native loop that faces XLA: its call frame, its errors and its thread pool.
; The structures mirror xla/ffi/api/c_api.h, which jaxlib ships. Each starts with its size and an extension.

%Buffers = type { i64, ptr, i64, ptr, ptr }                 ; ..., how many, their kinds, the buffers
%Frame = type { i64, ptr, ptr, ptr, i32, %Buffers, %Buffers } ; ..., API, context, stage, arguments, results
%Buffer = type { i64, ptr, i32, ptr }                       ; ..., type of element, data
%Version = type { i64, ptr, i32, i32 }                      ; ..., major, minor
%Api = type { i64, ptr, %Version, ptr, [13 x ptr] }         ; ..., version, internals, functions
%Query = type { i64, i32, ptr, ptr }                        ; size, kind, next, the metadata to fill in
%Metadata = type { i64, %Version, i32 }                     ; size, version, traits
%NewError = type { i64, ptr, ptr, i32 }                     ; ..., message, code
%Schedule = type { i64, ptr, ptr, ptr, ptr }                ; ..., context, task, its argument

; A loop is cut into parts, which threads claim one by one. The caller claims parts too, and waits only for
; those that others have claimed, so a busy pool cannot hang it. A helper may start after the caller has left,
; so the job lives on the heap, and the last thread to hold it frees it.
%Job = type { ptr, ptr, ptr, i32, i32, i32, i32, i32 }
; kernel, arguments, results, parts, parts claimed, parts done, whether any failed, holders

@damaged = private constant [99 x i8] c"This graph's index tables are damaged: an index is out of range. Make it again with compile_graph.\00"
@exhausted = private constant [15 x i8] c"Out of memory.\00"

declare ptr @calloc(i64, i64)
declare void @free(ptr)
declare i32 @usleep(i32)

; The data of a call's argument or result.
define ptr @lrdmp_data(ptr %buffers, i64 %number) nounwind {
  %slot = getelementptr ptr, ptr %buffers, i64 %number
  %buffer = load ptr, ptr %slot
  %field = getelementptr %Buffer, ptr %buffer, i64 0, i32 3
  %data = load ptr, ptr %field
  ret ptr %data
}

; Run `kernel(arguments, results, part)` for each part, and then `finish(arguments, results)`.
; The first argument of the call starts with the numbers of parts and of helping threads.
define ptr @lrdmp_handle(ptr %frame, ptr %kernel, ptr %finish) nounwind {
start:
  %request = alloca %Schedule
  %query.at = getelementptr %Frame, ptr %frame, i64 0, i32 1
  %query = load ptr, ptr %query.at
  %plain = icmp eq ptr %query, null
  br i1 %plain, label %run, label %extended

extended:
  %kind.at = getelementptr %Query, ptr %query, i64 0, i32 1
  %kind = load i32, ptr %kind.at
  %asks = icmp eq i32 %kind, 1
  br i1 %asks, label %describe, label %run

describe:                                 ; XLA asks which version of its interface this was written for.
  %metadata.at = getelementptr %Query, ptr %query, i64 0, i32 3
  %metadata = load ptr, ptr %metadata.at
  %version.at = getelementptr %Metadata, ptr %metadata, i64 0, i32 1, i32 2
  store <2 x i32> <i32 0, i32 3>, ptr %version.at, align 4
  %traits.at = getelementptr %Metadata, ptr %metadata, i64 0, i32 2
  store i32 0, ptr %traits.at
  ret ptr null

run:
  %api.at = getelementptr %Frame, ptr %frame, i64 0, i32 2
  %api = load ptr, ptr %api.at
  %arguments.at = getelementptr %Frame, ptr %frame, i64 0, i32 5, i32 4
  %arguments = load ptr, ptr %arguments.at
  %results.at = getelementptr %Frame, ptr %frame, i64 0, i32 6, i32 4
  %results = load ptr, ptr %results.at
  %sizes = call ptr @lrdmp_data(ptr %arguments, i64 0)
  %parts = load i32, ptr %sizes
  %helpers.at = getelementptr i32, ptr %sizes, i64 1
  %helpers = load i32, ptr %helpers.at
  %job = call ptr @calloc(i64 1, i64 48)
  %no.memory = icmp eq ptr %job, null
  br i1 %no.memory, label %fail, label %fill

fill:
  %job.1 = insertvalue %Job zeroinitializer, ptr %kernel, 0
  %job.2 = insertvalue %Job %job.1, ptr %arguments, 1
  %job.3 = insertvalue %Job %job.2, ptr %results, 2
  %job.4 = insertvalue %Job %job.3, i32 %parts, 3
  %job.5 = insertvalue %Job %job.4, i32 1, 7
  store %Job %job.5, ptr %job
  %holders = getelementptr %Job, ptr %job, i64 0, i32 7
  %context.at = getelementptr %Frame, ptr %frame, i64 0, i32 3
  %context = load ptr, ptr %context.at
  %request.1 = insertvalue %Schedule { i64 40, ptr null, ptr null, ptr @help, ptr null }, ptr %context, 2
  %request.2 = insertvalue %Schedule %request.1, ptr %job, 4
  store %Schedule %request.2, ptr %request
  br label %recruit

recruit:
  %recruited = phi i32 [0, %fill], [%one.more, %schedule]
  %enough = icmp sge i32 %recruited, %helpers
  br i1 %enough, label %work, label %schedule

schedule:
  %one.more = add i32 %recruited, 1
  atomicrmw add ptr %holders, i32 1 seq_cst
  %schedule.at = getelementptr %Api, ptr %api, i64 0, i32 4, i64 11
  %ThreadPool_Schedule = load ptr, ptr %schedule.at
  %refusal = call ptr %ThreadPool_Schedule(ptr %request)
  %accepted = icmp eq ptr %refusal, null
  br i1 %accepted, label %recruit, label %alone

alone:                                    ; There is no pool, so the caller will run every part.
  atomicrmw sub ptr %holders, i32 1 seq_cst
  store { i64, ptr } { i64 24, ptr null }, ptr %request
  %refusal.at = getelementptr ptr, ptr %request, i64 2
  store ptr %refusal, ptr %refusal.at
  %destroy.at = getelementptr %Api, ptr %api, i64 0, i32 4, i64 2
  %Error_Destroy = load ptr, ptr %destroy.at
  call void %Error_Destroy(ptr %request)
  br label %work

work:
  call void @claim_parts(ptr %job)
  %done.at = getelementptr %Job, ptr %job, i64 0, i32 5
  br label %wait

wait:
  %tries = phi i64 [0, %work], [%more.tries, %not.yet], [%more.tries, %nap]
  %done = load atomic i32, ptr %done.at seq_cst, align 4
  %all.done = icmp eq i32 %done, %parts
  br i1 %all.done, label %collect, label %not.yet

not.yet:                                  ; A helper is usually about to finish, so sleeping would cost time.
  %more.tries = add i64 %tries, 1
  %soon = icmp slt i64 %tries, 200000
  br i1 %soon, label %wait, label %nap

nap:                                      ; On a busy machine, the helper may be waiting for this very core.
  call i32 @usleep(i32 50)
  br label %wait

collect:
  %failed.at = getelementptr %Job, ptr %job, i64 0, i32 6
  %failed = load atomic i32, ptr %failed.at seq_cst, align 4
  call void @let_go(ptr %job)
  %good = icmp eq i32 %failed, 0
  br i1 %good, label %succeed, label %fail

succeed:
  call void %finish(ptr %arguments, ptr %results)
  ret ptr null

fail:
  %reason = select i1 %no.memory,
      %NewError { i64 28, ptr null, ptr @exhausted, i32 8 }, %NewError { i64 28, ptr null, ptr @damaged, i32 3 }
  store %NewError %reason, ptr %request
  %create.at = getelementptr %Api, ptr %api, i64 0, i32 4, i64 0
  %Error_Create = load ptr, ptr %create.at
  %error = call ptr %Error_Create(ptr %request)
  ret ptr %error
}

define private void @help(ptr %job) nounwind {
  call void @claim_parts(ptr %job)
  call void @let_go(ptr %job)
  ret void
}

define private void @claim_parts(ptr %job) nounwind {
start:
  %fixed = load { ptr, ptr, ptr, i32 }, ptr %job
  %kernel = extractvalue { ptr, ptr, ptr, i32 } %fixed, 0
  %arguments = extractvalue { ptr, ptr, ptr, i32 } %fixed, 1
  %results = extractvalue { ptr, ptr, ptr, i32 } %fixed, 2
  %parts = extractvalue { ptr, ptr, ptr, i32 } %fixed, 3
  %claimed = getelementptr %Job, ptr %job, i64 0, i32 4
  %done = getelementptr %Job, ptr %job, i64 0, i32 5
  %failed = getelementptr %Job, ptr %job, i64 0, i32 6
  br label %claim

claim:
  %part = atomicrmw add ptr %claimed, i32 1 seq_cst
  %exists = icmp slt i32 %part, %parts
  br i1 %exists, label %run, label %leave

run:
  %status = call i32 %kernel(ptr %arguments, ptr %results, i32 %part)
  atomicrmw or ptr %failed, i32 %status seq_cst
  atomicrmw add ptr %done, i32 1 seq_cst
  br label %claim

leave:
  ret void
}

define private void @let_go(ptr %job) nounwind {
  %holders = getelementptr %Job, ptr %job, i64 0, i32 7
  %before = atomicrmw sub ptr %holders, i32 1 seq_cst
  %last = icmp eq i32 %before, 1
  br i1 %last, label %release, label %leave

release:
  call void @free(ptr %job)
  br label %leave

leave:
  ret void
}
